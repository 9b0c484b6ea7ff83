import { expect } from 'chai';
import { ConnectionError, noSeedAnswered, ReplyError } from '../../src/connection/node-errors.js';

const RELAYED = 'ERR Target instance replied with error: ';

describe('the cause of an error', () => {
  const errorOf = (text: string) => new ReplyError('a:1', ['MIGRATE'], text);

  it("is the target's where MIGRATE passes a reply on", () => {
    expect(errorOf(`${RELAYED}BUSYKEY Target key name already exists.`)).to.include({
      why: 'key-exists',
      isRelayed: true,
    });
    expect(errorOf(`${RELAYED}ERR unknown command 'RESTORE-ASKING'`)).to.include({
      why: 'unknown-command',
      unknownCommand: false,
    });
  });

  it('does not depend on the arguments that a reply repeats', () => {
    const text = "ERR unknown command 'x', with args beginning with: 'BUSYKEY' 'invalid password'";
    expect(errorOf(text).why).to.equal('unknown-command');
  });

  it('survives the masking of a password that is one of its words', () => {
    const text = 'ERR AUTH called without any password configured for the default user.';
    expect(new ReplyError('a:1', ['AUTH', 'password'], text).why).to.equal('needless-password');
  });

  it('stays at hand when several addresses fail', () => {
    const errors = ['a:1', 'b:1'].map((node) => new ConnectionError(node, 'refused', 'said no'));
    const error = noSeedAnswered(errors);
    expect(error.message).to.equal('a:1 said no. The same goes for b:1.');
    expect(error.cause).to.include({ why: 'refused', trouble: 'unreachable' });
  });
});
