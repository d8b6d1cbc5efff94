// The owner's name, and the backup of their keys.
import { day, field, fill, h, job, named, problem, sentence } from '../ui.js';
import { banner } from '../verdict.js';
import { card, form, input } from './forms.js';
import { backupAnswer, backupFields } from './questions.js';
import { learnHome, post, read, shown } from './server.js';

function standing({ backup_made: made, backup_due: due }) {
  if (!made) return due ? banner('wait', 'Your keys have no backup', h('p', 'If this computer is lost, they are lost with it.')) : banner('plain', 'There are no keys to back up yet');
  return due ? banner('wait', 'A new key backup is due', h('p', sentence(`since that of ${day(made)}, ${due.join(', and ')}`)))
    : banner('good', 'Your key backup is up to date', h('p', `That of ${day(made)} has all that a new computer needs, if you still have the file and its passphrase.`));
}

export async function keys(view) {
  const [known] = await Promise.all([read('keys'), learnHome()]);
  if (view.signal.aborted) return;
  const state = { owner: known.owner }, secret = {};
  const tell = (title, ...words) => job(title, () => [words]).then(() => keys(view)).catch(error => fill(view.main, problem(error)));
  const backUp = async () => tell('Key backup', 'It is saved as ', shown(atob((await post('backup', backupAnswer(state, secret))).file)), '. Keep it away from this computer.');
  const rename = async () => {
    await post('owner', { owner: state.owner });
    await tell('Name', 'From now on, files are signed by ', named(state.owner), '.');
  };
  fill(view.main, h('h1', 'Keys'), standing(known),
    card('Back up your keys', h('p', 'The backup is a small file with your keys, whom you trust, and where your second copies are. It has none of your files.'),
      form('Save the backup', backUp, backupFields(state, secret))),
    card('Your name', form('Use this name', rename, [
      field('The signer’s name in all your archives', input(state, 'owner', { required: true, maxLength: 64 })),
      h('p.soft', 'What is signed already keeps the name that it has.')])));
}
