// Renaming and deleting.
import { change } from './actions.js';
import { call } from './api.js';
import { base, bytesOf, join, linkTo, parent, textOf } from './paths.js';
import { ask, button, count, field, h, named } from './ui.js';

export const editButtons = (path, isFolder) => [button('Rename…', () => rename(path, isFolder)), button('Delete…', () => remove(path, isFolder))];

async function rename(path, isFolder) {
  const old = textOf(base(path)), page = location.hash;
  const input = h('input', { type: 'text', name: 'name', value: old, required: true, autocomplete: 'off', spellcheck: false });
  input.oninput = () => input.setCustomValidity(input.value.includes('/') ? 'A name cannot have a slash in it.'
    : /^\s*\.{0,2}\s*$/.test(input.value) ? 'Type a name.' : '');
  const answer = ask(['Rename ', named(old)], 'Rename', field('New name', input), h('p.soft', 'It keeps its proof and its versions.'));
  input.setSelectionRange(0, !isFolder && old.lastIndexOf('.') > 0 ? old.lastIndexOf('.') : old.length);
  const name = (await answer)?.name.trim();
  if (!name || name === old.trim()) return;
  const to = join(parent(path), bytesOf(name));
  await change('Rename', async progress => {
    await call('rename', path, { to: btoa(to) }, progress);
    if (location.hash === page) location.replace(linkTo(to));
    return 'Renamed.';
  });
}

async function remove(path, isFolder) {
  const name = () => named(textOf(base(path)));
  const undo = 'To undo it, choose “Show what was deleted” in the folder that it was in, open it, and choose “Restore”.';
  if (!await ask(['Delete ', name(), isFolder ? ' and all that is in it?' : '?'], 'Delete',
    h('p', 'Its versions and their proofs stay in the archive, unless a rule for old versions thins them out.'), h('p', undo))) return;
  await change('Delete', async progress => {
    try {
      return `Deleted ${count((await call('delete', path, {}, progress)).names, 'item')}. ${undo}`;
    } catch (error) {
      if (error.kind !== 'not-kept') throw error;
      if (!await ask(['Delete ', name(), ' all the same?'], 'Delete for good',
        h('p.note.bad', named(error.message), '.'), h('p', 'What is not protected now will be lost. Versions that are kept stay so.'))) return 'Nothing was deleted.';
      return `Deleted ${count((await call('delete', path, { force: true }, progress)).names, 'item')}.`;
    }
  });
}
