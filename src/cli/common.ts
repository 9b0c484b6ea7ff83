// What nearly every command loads. The build puts it into one file, which starts sooner than forty.
import './unknown-user.js';
import '../cluster/check.js';
import './connection-flags.js';
import './failure.js';
import './rct-command.js';
import './session.js';
