import { expect } from 'chai';
import fc from 'fast-check';
import { ReplyError } from '../../src/connection/node-errors.js';
import { differencesOf, rulesFor } from '../../src/topology/acl-meaning.js';
import { parseAclUser } from '../../src/topology/acl-user.js';

const categories = new Map([
  ['get', new Set(['read'])],
  ['hget', new Set(['read', 'hash'])],
  ['hset', new Set(['write', 'hash'])],
]);
const dialect = { release: 'redis 8.0.0', hasChannels: true, categories };
const defined = (rules: string) => ({
  user: parseAclUser(Buffer.from(`user app ${rules}`, 'latin1'), true),
  dialect,
});
const differences = (a: string, b: string) => differencesOf(defined(a), defined(b));

const pattern = fc.string({
  unit: fc.constantFrom(...'a*()+-#~\xa0\xff'),
  minLength: 1,
  maxLength: 4,
});
const command = fc.constantFrom('+get', '-get', '+hset', '+@read', '-@hash', '+@all', '+box.get');
const grant = fc
  .tuple(
    fc.array(fc.tuple(fc.constantFrom('~', '%R~', '&'), pattern), { maxLength: 3 }),
    fc.array(command, { maxLength: 4 }),
  )
  .map(([patterns, commands]) =>
    [...patterns.map((parts) => parts.join('')), '-@all', ...commands].join(' '),
  );

describe('ACL users', () => {
  it('mean the same after a copy, whatever their patterns hold', () => {
    fc.assert(
      fc.property(grant, fc.array(grant, { maxLength: 3 }), (root, selectors) => {
        const original = defined(['on', root, ...selectors.map((rules) => `(${rules})`)].join(' '));
        expect(original.user.selectors).to.have.length(selectors.length);
        const rules = rulesFor(original, dialect).map((rule) => rule.toString('latin1'));
        expect(differencesOf(original, defined(rules.join(' ')))).to.eql([]);
      }),
    );
  });

  it('are the same in another spelling', () => {
    expect(
      differences('on sanitize-payload %R~a %W~a -@all +@read', 'on ~a alldbs -@all +hget +get'),
    ).to.eql([]);
    expect(
      differences('on -@all (~a -@all +get) (~b +@all)', 'on -@all (~b +@all) (~a -@all +get)'),
    ).to.eql([]);
  });

  it('differ where order, a module command or a database changes what they allow', () => {
    expect(differences('on -@all +@read -hget', 'on -@all -hget +@read')).to.eql(['commands']);
    expect(differences('on +@all', 'on +@all -box.get')).to.eql(['commands']);
    expect(differences('on db=0 +@all', 'on +@all')).to.eql(['other rules']);
  });

  it('keep their hashes out of an error that repeats them', () => {
    const hash = `#${'ab'.repeat(32)}`;
    for (const text of [
      `ERR Error in ACL SETUSER modifier '${hash}'`,
      `ERR bad rules: on ${hash}`,
    ]) {
      const error = new ReplyError('node', ['ACL', 'SETUSER', 'app', Buffer.from(hash)], text);
      expect(error.message + error.reply).not.to.include('abab');
    }
  });
});
