// Browsing and searching a folder.
import { add, exportPaths, migrate, remedy, restore } from './actions.js';
import { call } from './api.js';
import { editButtons } from './edit.js';
import { fateOf } from './fate.js';
import { showFile } from './file.js';
import { guestNote } from './guest.js';
import { keyed, lasting } from './patch.js';
import { base, bytesOf, linkTo, pathOf, textOf } from './paths.js';
import { chooseScheme, describe } from './scheme.js';
import { button, count, day, dropZone, fill, h, named, problem, refresh, sentence, size } from './ui.js';
import { badge, checked, meaning } from './verdict.js';

const pageSize = 100;

function heading(path, about) {
  const names = path === '.' ? [] : path.split('/');
  const above = names.map((_, i) => i ? [names.slice(0, i).join('/'), textOf(names[i - 1])] : ['.', about.store]);
  return h('div',
    names.length && h('nav.crumbs', { ariaLabel: 'Folders above' }, above.map(([to, name]) => [h('a', { href: linkTo(to) }, named(name)), ' / '])),
    h('h1', named(names.length ? textOf(base(path)) : about.store)), guestNote(about));
}

// files shows a name as soon as its kind is known. Its verdict follows.
export async function files(view) {
  const path = view.values.path?.[0] || '.', version = Number(view.values.version?.[0] ?? 0);
  const title = heading(path, view.about), found = {};
  let folderShown;
  fill(view.main, title, h('progress', { ariaLabel: 'Checking' }));
  const own = h('div');
  const done = await call('details', path, { version }, {
    signal: view.signal,
    each: message => {
      Object.assign(found, message);
      if (message.subject?.kind === 'directory' && !version) folderShown = showFolder(view, path, title, own, message.subject);
    },
  });
  if (!folderShown) return showFile(view, path, title, version, found, done.checked);
  if (found.status && found.status.state !== 'protected') {
    fill(own, h('section.card', h('div.row.spread', h('span.row', badge(found.status), 'This folder itself'), !view.about.read_only && remedy(found.status, view.about)),
      h('p', sentence(found.status.reason)), h('p.soft', meaning(found.status).advice),
      found.status.state === 'missing' && !view.about.read_only && !view.about.guest_of && h('div.row', restoreButton(path, found.subject))));
  }
  await folderShown;
}

const restoreButton = (path, subject) => button('Restore…', () => restore(path, subject.versions.length));

function absence(path, subject, about) {
  const fate = fateOf(subject);
  if (subject.moved) return h('p.note.wait', 'This folder was renamed or moved.');
  if (fate) return h('p.note.wait', `This folder was deleted, and cannot be restored: its files were ${fate.cause}.`);
  return h('p.note.wait.row.spread', 'This folder was deleted. Its history is kept.', !about.read_only && restoreButton(path, subject));
}

function showFolder(view, path, title, own, subject) {
  const { main, about, values, signal } = view;
  const search = values.search?.[0] ?? '', deleted = Boolean(values.deleted), offset = Number(values.offset?.[0] ?? 0);
  const words = h('input', { type: 'search', name: 'search', placeholder: 'Search names here and below', ariaLabel: 'Search names', value: textOf(search), size: 28 });
  const onsubmit = event => {
    event.preventDefault();
    location.hash = linkTo(path, { search: bytesOf(words.value.trim()) });
  };
  const listing = h('div.stack', h('progress', { ariaLabel: 'Listing' })), keeping = h('div');
  const writable = !about.read_only && !subject.deleted;
  fill(main,
    h('div.row.spread', title,
      !subject.deleted && h('div.row', button('Export with proof', () => exportPaths(path)), writable && !subject.no_change && path !== '.' && editButtons(path, true))), own,
    subject.deleted && absence(path, subject, about),
    writable && !subject.no_add && lasting('drop',
      dropZone(`Drop ${about.guest_of ? 'files or folders' : 'files, folders or bundles'} here to add them`, chosen => add(path, chosen, about))),
    keyed('listing', h('section.card',
      !subject.deleted && h('div.row.spread', lasting('search', h('form.row', { role: 'search', onsubmit }, words)),
        h('a.soft', { href: linkTo(path, { deleted: !deleted }) }, deleted ? 'Show what is here now' : 'Show what was deleted')),
      deleted && h('h2', 'Deleted from this folder'), listing)),
    keeping);
  const failed = place => error => fill(place, problem(error));
  return Promise.all([
    showPage(listing, path, { search, deleted, offset }, signal).catch(failed(listing)),
    writable && !about.guest_of && showScheme(keeping, path, view).catch(failed(keeping)),
  ]);
}

async function showPage(listing, path, at, signal) {
  const verdicts = new Map();
  const row = entry => {
    const to = atob(entry.path), isFolder = entry.kind === 'directory';
    const verdict = h('span', h('span.soft', entry.moved ? 'Moved' : entry.deleted ? fateOf(entry)?.label ?? 'Deleted' : isFolder ? 'Folder' : 'Not checked'));
    verdicts.set(to, verdict);
    return keyed(entry.path, h(isFolder ? 'li.entry.directory' : 'li.entry', h('a', { href: linkTo(to) }, named(textOf(at.search ? to : base(to)))),
      h('span.soft', entry.kind === 'file' && !fateOf(entry) && size(entry.size)), h('span.soft', entry.modified && day(entry.modified)), verdict));
  };
  const step = (label, offset) => h('a', { href: linkTo(path, { ...at, offset }) }, label);
  const when = h('div');
  const each = ({ page, status }) => {
    if (status) fill(verdicts.get(pathOf(status)) ?? h('span'), badge(status));
    if (!page) return;
    const last = at.offset + page.entries.length;
    fill(listing,
      page.entries.length ? h('ul.list', page.entries.map(row)) : h('p.soft', at.search ? 'No name has those letters.' : 'There is nothing here.'),
      h('div.row.spread', when, (at.offset || page.more) && h('nav.row', { ariaLabel: 'More names' },
        at.offset && step('Previous', Math.max(0, at.offset - pageSize)),
        h('span.soft', `${(at.offset + 1).toLocaleString('en')} to ${last.toLocaleString('en')}`, page.total && ` of ${count(page.total, 'name')}`),
        page.more && step('Next', last))));
  };
  const done = await call('list', path, { ...at, search: textOf(at.search), limit: pageSize }, { signal, each });
  fill(when, h('div.row', checked(done.checked), button('Check again', refresh)));
}

async function showScheme(place, path, { about, signal }) {
  const { scheme } = await call('scheme', path, {}, { signal });
  fill(place, h('section.card', h('h2', 'How this folder is protected'),
    h('p.soft', describe(scheme), scheme.closed && ' It is closed, and takes no changes until it is migrated to SLS or MDS.'),
    h('div.row', !scheme.closed && button('Choose a scheme…', () => chooseScheme(path, scheme, about)), button('Migrate…', () => migrate(path, true)))));
}
