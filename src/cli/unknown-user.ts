// A container may run as a user that the system has no entry for. oclif then fails to look these
// two up, and does so while it loads, so this file must be imported before it.
import { userInfo } from 'node:os';

if (!process.env.HOME || !process.env.SHELL) {
  try {
    userInfo();
  } catch {
    process.env.HOME ||= '/';
    process.env.SHELL ||= '/bin/sh';
  }
}
