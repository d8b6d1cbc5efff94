// What the pages tell a user on somebody else's shared mount.
import { h, named } from './ui.js';

export const guestNote = ({ guest_of }) => guest_of &&
  h('p.soft', 'This archive is mounted by ', named(guest_of), '. You see what you may read, and the verdicts rest on their trust.');
