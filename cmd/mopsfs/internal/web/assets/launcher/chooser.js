// Choosing a folder on this computer, or a name in an archive, without typing a path.
import { base, join, query, textOf } from '../paths.js';
import { ask, button, fill, h, named, problem } from '../ui.js';
import { operate, read, shown } from './server.js';

const order = new Intl.Collator(undefined, { numeric: true });

// choose resolves to a path, or to null. List(path) gives { path, name, above, entries, shortcuts }.
async function choose(title, start, list) {
  const where = h('div.row.spread'), shortcuts = h('div.row'), listing = h('div.choices'), trouble = h('div');
  let here, latest;
  async function go(path) {
    latest = path;
    try {
      const found = await list(path);
      if (latest !== path) return;
      here = found.path;
      fill(trouble);
      fill(shortcuts, found.shortcuts?.map(([label, to]) => button(label, () => go(to))));
      fill(where, h('strong.here', found.name), found.above && button('Up', () => go(found.above)));
      const entries = found.entries.toSorted((a, b) => b.isFolder - a.isFolder || order.compare(textOf(a.path), textOf(b.path)));
      fill(listing, entries.map(e => button(shown(base(e.path)), () => go(e.path), e.isFolder ? 'button.folder' : 'button.file')),
        !entries.length && h('p.soft', found.empty));
      if (document.activeElement === document.body) listing.closest('form')?.querySelector('.folder, .file, .primary').focus();
    } catch (error) {
      if (here === undefined && path) await go(''); // the last choice may be gone
      fill(trouble, problem(error));
    }
  }
  await go(start ?? '');
  return await ask(title, 'Choose', shortcuts, where, listing, trouble) ? here : null;
}

export const chooseFolder = (title, start) => choose(title, start, async wanted => {
  const found = await read(`folders?${query({ path: wanted })}`), path = atob(found.path);
  return {
    path, name: shown(path), above: path !== '/' && (path.slice(0, path.lastIndexOf('/')) || '/'), empty: 'There are no folders in it.',
    entries: found.folders.map(folder => ({ path: atob(folder), isFolder: true })),
    shortcuts: [['Home', atob(found.home)], ...found.disks.map(atob).map(disk => [shown(base(disk)), disk]), ['This computer', '/']],
  };
});

export const nameIn = (archive, path) => path === '.' ? 'The whole archive' : [named(archive.name), '/', shown(path)];

// inArchive returns a chooser for the folders of an archive, and if wanted its files.
export function inArchive(archive, withFiles) {
  const files = new Set();
  async function entriesOf(path) {
    const entries = [];
    for (let more = true; more;) {
      const stop = new AbortController(); // the verdicts that follow a page are not needed
      const page = await new Promise((resolve, reject) =>
        operate(archive, 'list', path, { offset: entries.length, limit: 1000 }, { signal: stop.signal, each: m => m.page && resolve(m.page) }).catch(reject));
      stop.abort();
      entries.push(...page.entries.map(e => ({ path: join(path, base(atob(e.path))), isFolder: e.kind === 'directory' })));
      more = page.more && page.entries.length > 0;
    }
    for (const e of entries) if (!e.isFolder) files.add(e.path);
    return entries.filter(e => withFiles || e.isFolder);
  }
  return (title, start) => choose(title, start, async wanted => {
    const path = wanted || '.';
    return {
      path, name: nameIn(archive, path), above: path !== '.' && (path.includes('/') ? path.slice(0, path.lastIndexOf('/')) : '.'),
      entries: files.has(path) ? [] : await entriesOf(path), empty: files.has(path) ? 'This is a file.' : `There are no ${withFiles ? 'files' : 'folders'} in it.`,
    };
  });
}

// pathField shows state[key], with a button to choose another.
export function pathField(label, state, key, { chooser = chooseFolder, show = shown } = {}) {
  const value = h('span.path');
  const draw = () => fill(value, state[key] ? show(state[key]) : h('span.soft', 'None chosen yet'));
  const change = button('Choose…', async () => {
    state[key] = await chooser(label, state[key]) ?? state[key];
    draw();
    value.dispatchEvent(new Event('change', { bubbles: true }));
  });
  Object.assign(change, { name: key, ariaLabel: `Choose: ${label}` });
  draw();
  return h('div.picked', h('span', label), h('div.row.spread', value, change));
}

// nameField is pathField for a name in an archive.
export const nameField = (label, state, archive, withFiles) =>
  pathField(label, state, 'path', { chooser: inArchive(archive, withFiles), show: path => nameIn(archive, path) });
