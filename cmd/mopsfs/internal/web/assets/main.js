// Takes the token from the link, and shows the page that the fragment names.
import { exportPaths } from './actions.js';
import { get } from './api.js';
import { files } from './files.js';
import { withOwnerPages } from './launcher/pages.js';
import { follow, LivePage } from './live.js';
import { overview } from './overview.js';
import { linkTo, parent, parseQuery } from './paths.js';
import { sign } from './sign.js';
import { keepToken, takeToken } from './token.js';
import { button, clearFinished, fill, h, problem } from './ui.js';
import { age } from './verdict.js';
import { verify } from './verify.js';

const main = document.querySelector('main');
const storePages = new Map([['overview', ['Overview', overview]], ['files', ['Files', files]]]);
const otherPages = new Map([['verify', ['Verify', verify]], ['sign', ['Sign', sign]]]);
// These follow the archive's changes. They keep no state but in elements that are lasting.
const livePages = new Set(['overview', 'files']);
let showing, current, following, live;

const failure = error => [problem(error.kind === 'not-found' ? new Error('there is no such file or folder') : error), h('div.row', button('Try again', show))];

async function show() {
  takeToken();
  showing?.abort();
  showing = new AbortController();
  const { signal } = showing;
  live = null;
  const moved = main.children.length > 1;
  fill(main).classList.remove('stale');
  try {
    const about = await get('about');
    keepToken();
    if (about.store) following ??= follow(() => live?.outdate());
    await following;
    signal.throwIfAborted();
    const common = about.store ? new Map([...storePages, ...otherPages]) : otherPages;
    const pages = about.launcher ? withOwnerPages(common) : common;
    const [name, text = ''] = location.hash.slice(1).split('?'), values = parseQuery(text);
    if (name === 'export' && about.store && values.path) {
      exportPaths(values.path);
      return location.replace(linkTo(values.path.length > 1 ? parent(values.path[0]) : values.path[0]));
    }
    current = pages.has(name) ? name : pages.keys().next().value;
    const [title, draw] = pages.get(current);
    fill(document.querySelector('header nav'), [...pages].map(([key, [label]]) => h('a', { href: '#' + key, ariaCurrent: key === current ? 'page' : null }, label)));
    document.title = `${title} · mopsfs`;
    if (moved) main.focus({ preventScroll: true });
    if (livePages.has(current)) {
      live = new LivePage(main, (place, signal) => draw({ main: place, about, values, signal }), failure, signal);
    } else {
      await draw({ main, about, values, signal });
    }
  } catch (error) {
    if (!signal.aborted) fill(main, failure(error));
  }
}

addEventListener('hashchange', clearFinished);
addEventListener('hashchange', show);
addEventListener('refresh', () => storePages.has(current) && show());
addEventListener('update', () => live ? live.update() : storePages.has(current) && show());
addEventListener('beforeunload', event => document.querySelector('#jobs .running') && event.preventDefault());

// A file that is dropped must never be opened in place of the page.
for (const type of ['dragover', 'dragleave', 'drop']) {
  addEventListener(type, event => {
    event.preventDefault();
    document.body.classList.toggle('dragging', type === 'dragover');
  });
}

document.addEventListener('visibilitychange', age);
setInterval(() => {
  age();
  if (!following) get('about').catch(() => {}); // only to tell the server that a page is open
}, 30e3);
show();
