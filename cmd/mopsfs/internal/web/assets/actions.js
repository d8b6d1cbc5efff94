// What can be done to a store. Each change is followed by a new check.
import { call, download, stream } from './api.js';
import { base, bytesOf, isBundle, join, pathOf, query, textOf } from './paths.js';
import { ask, button, choice, count, day, field, h, job, named, select, sentence, update } from './ui.js';
import { meaning } from './verdict.js';

export const change = (title, work) => job(title, work).then(update);
const nameOf = path => path === '.' ? 'the archive' : named(textOf(base(path)));
const leftBehind = done => [...(done.behind ?? []).map(line => `Left as it was: ${line}`), ...(done.notes ?? []).map(sentence)];

export const fetchFile = (title, route, values) => job(title, async ({ signal }) => {
  await download(route, values, signal);
  return 'Your browser is saving it. Its list of downloads shows the progress, and whether it arrived in full.';
});

export const exportPaths = path => fetchFile('Export with proof', 'export', { path });

export const protectNow = path => change('Protect', async progress => {
  const done = await call('sync', path, {}, progress);
  return done.open ? `Done, except for ${count(done.open, 'file')} still being written.` : 'Done.';
});

export async function restore(path, version) {
  if (!await ask(['Restore version ', String(version), ' of ', nameOf(path), '?'], 'Restore',
    h('p', 'It comes back with its original proof. The version that it replaces stays in the history.'))) return;
  await change('Restore', async progress => `Restored ${count((await call('restore', path, { version }, progress)).names, 'item')}.`);
}

async function accept(path) {
  if (!await ask(['Accept ', nameOf(path), ' as it is now?'], 'Accept',
    h('p', 'Do this only if the change was meant. What is there now is proved from today, and the history keeps the finding.'))) return;
  await change('Accept', async progress => `Accepted ${count((await call('accept', path, {}, progress)).names, 'change')}.`);
}

export async function renew() {
  const form = await ask('Renew the proofs', 'Renew',
    h('p', 'This renews whatever is due in the whole archive. Every proof keeps its date.'),
    choice('Also renew what is not due yet', h('input', { type: 'checkbox', name: 'force' })),
    field('Hash', select('hash', { '': 'Keep the present one', sha384: 'Move to SHA-384 (reads every version)', sha512: 'Move to SHA-512 (reads every version)' })));
  if (!form) return;
  await change('Renew', async progress => {
    const done = await call('renew', '.', { force: Boolean(form.force), hash: form.hash }, progress);
    return [[
      done.renewed && `Renewed ${count(done.renewed, 'attestation')}.`,
      done.rehashed && `Moved ${count(done.rehashed, 'proof')} to ${done.hash}.`,
      !done.attestations && !done.behind && 'Nothing was due.',
      done.next && `The next renewal is due on ${day(done.next)}.`,
    ].filter(Boolean).join(' '), ...leftBehind(done)];
  });
}

export const structures = {
  sls: 'SLS: a history that is quick to check for one document',
  mds: 'MDS: a history in one plain chain',
  as: 'AS: a chain for each document',
  mts: 'MTS: a tree over documents that came together',
  naw: 'NAW: a notary’s word in place of a chain',
};
export const attesters = { tsa: 'A timestamp authority', notary: 'A notary', wvm: 'A witnessed log' };
export const only = (options, ...keys) => Object.fromEntries(keys.map(key => [key, options[key]]));

// requireNotary keeps a choice of NAW from going with any other attester.
export function requireNotary(structure, attester) {
  for (const option of attester.options) option.disabled = structure.value === 'naw' && option.value !== 'notary';
  if (structure.value === 'naw') attester.value = 'notary';
}

export async function migrate(path, isFolder) {
  const structure = select('structure', isFolder ? structures : only(structures, 'as', 'mts', 'naw'));
  const attester = select('attester', { '': 'The same as before', ...attesters });
  const closing = h('p.note.wait', { hidden: true }, 'This closes the folder. It takes no more changes until it is migrated back to SLS or MDS.');
  structure.onchange = () => {
    requireNotary(structure, attester);
    closing.hidden = !isFolder || ['sls', 'mds'].includes(structure.value);
  };
  const form = await ask(['Migrate ', nameOf(path)], 'Migrate', h('p', 'This carries the proofs over to another form. They keep their dates.'),
    field('Structure', structure), field('Attester', attester), closing);
  if (!form) return;
  await change('Migrate', async progress => {
    const done = await call('migrate', path, form, progress);
    return [`Migrated ${count(done.rehashed, 'proof')}.`, ...leftBehind(done)];
  });
}

// remedy returns the button that deals with a state, if one does.
export function remedy(status, about) {
  const path = pathOf(status);
  if (about.guest_of && status.state !== 'pending') return meaning(status).rank > 1 && h('span.soft', 'Tell ', named(about.guest_of), '.');
  switch (status.state) {
    case 'pending': return button('Protect now', () => protectNow(path));
    case 'expired': return button('Renew…', renew);
    case 'tampered': case 'missing': return button('Accept…', () => accept(path));
  }
}

// add saves files into a folder, and imports those that are bundles. A guest's stay files.
export const add = (dir, files, about) => change(`Add ${count(files.length, 'file')}`, async progress => {
  const troubles = [], taken = [];
  const imports = name => !about.guest_of && isBundle(name);
  let saved = 0, imported = 0;
  const send = async ({ file, name }, replace) => {
    progress.say(name);
    try {
      if (imports(name) && !name.includes('/')) {
        imported += (await stream('PUT', 'bundle?' + query({ path: dir }), file, progress)).names ?? 0;
      } else {
        await stream('PUT', 'file?' + query({ path: join(dir, bytesOf(name)), replace }), file, progress);
        saved++;
      }
    } catch (error) {
      if (error.kind === 'exists' && !replace && !imports(name)) taken.push({ file, name });
      else troubles.push([named(name), ` was not added: ${error.message}`]);
    }
  };
  for (const item of files) await send(item, false);
  const replace = taken.length && await ask(`Replace ${count(taken.length, 'file')}?`, 'Replace',
    h('p', 'These names are taken. If you replace the files, the present versions stay in the history.'),
    h('ul', taken.slice(0, 10).map(item => h('li', named(item.name))), taken.length > 10 && h('li', '…')));
  for (const item of taken) {
    if (replace) await send(item, true);
    else troubles.push([named(item.name), ' was not added: its name is taken.']);
  }
  if (saved) await call('sync', dir, {}, { each: progress.each }).catch(error => troubles.push(`The files are saved, but: ${error.message}`));
  return [`Added ${count(saved + imported, 'file')}.`, ...troubles];
});
