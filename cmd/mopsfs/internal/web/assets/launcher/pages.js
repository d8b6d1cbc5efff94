// The pages that only the launcher has.
import { fill, h, named, problem } from '../ui.js';
import { check } from './check.js';
import { dates } from './dates.js';
import { firstRun, isMaking } from './first-run.js';
import { keys } from './keys.js';
import { list } from './list.js';
import { replicas } from './replicas.js';
import { restore } from './restore.js';
import { holds, retention, room } from './rules.js';
import { archives, learnHome, pageOf } from './server.js';
import { trust } from './trust.js';

// Each takes an archive, a function that draws it again, and a signal, and returns its cards.
const upkeep = new Map([
  ['copies', ['Second copies', replicas]], ['dates', ['Dates', dates]], ['retention', ['Retention', retention]], ['holds', ['Holds', holds]],
  ['room', ['Room', room]], ['restore', ['Restore', restore]], ['check', ['Check', check]],
]);

async function archivePages(view) {
  const [all] = await Promise.all([archives(), learnHome()]), { new: isNew, id, page } = view.values;
  view.signal.throwIfAborted();
  if (isNew) return firstRun(view);
  if (!all.length || isMaking()) return location.replace('#archives?new=1');
  const archive = all.find(a => a.id === id?.[0]);
  return archive && upkeep.has(page?.[0]) ? lookAfter(view, archive, page[0]) : list(view, all);
}

function lookAfter({ main, signal }, archive, page) {
  const body = h('div.cards', h('progress', { ariaLabel: 'Loading' })), [, draw] = upkeep.get(page);
  const redraw = async () => {
    try {
      fill(body, await draw(archive, redraw, signal));
    } catch (error) {
      fill(body, problem(error));
    }
  };
  fill(main, h('div', h('nav.crumbs', { ariaLabel: 'Above' }, h('a', { href: '#archives' }, 'Your archives'), ' / '), h('h1', named(archive.name))),
    h('nav.tabs', { ariaLabel: 'Upkeep' }, [...upkeep].map(([key, [label]]) => h('a', { href: pageOf(archive, key), ariaCurrent: key === page ? 'page' : null }, label))),
    body);
  return redraw();
}

// withOwnerPages puts them around the others.
export const withOwnerPages = pages => new Map([['archives', ['Archives', archivePages]], ...pages, ['trust', ['Trust', trust]], ['keys', ['Keys', keys]]]);
