// The archive at a glance.
import { protectNow, remedy, renew } from './actions.js';
import { call } from './api.js';
import { guestNote } from './guest.js';
import { keyed } from './patch.js';
import { linkTo, pathOf } from './paths.js';
import { button, count, day, fill, h, meter, moment, named, refresh, sentence } from './ui.js';
import { badge, banner, checked, meaning, worstFirst } from './verdict.js';

export async function overview({ main, about, signal }) {
  const title = h('h1', named(about.store)), progress = meter(), findings = [];
  fill(main, title, banner('plain', 'Checking every file', progress.element));
  const done = await call('overview', '.', {}, { signal, each: m => m.status ? findings.push(m.status) : progress.each(m) });
  const { states, files, oldest_read } = done.tally;
  const total = test => Object.entries(states).filter(([state]) => test(meaning({ state }).rank)).reduce((sum, [, n]) => sum + n, 0);
  const bad = total(rank => rank > 1), waiting = total(rank => rank === 1);
  const [tone, headline] = bad ? ['bad', `${count(bad, 'item')} ${bad === 1 ? 'needs' : 'need'} attention`]
    : waiting ? ['wait', `${count(waiting, 'item')} ${waiting === 1 ? 'is' : 'are'} not protected yet`]
      : files ? ['good', states.ignored ? 'All but temporary files are protected' : about.guest_of ? 'All that you may read is protected' : 'Everything is protected']
        : ['plain', 'There is nothing to protect yet'];
  fill(main, title, guestNote(about),
    banner(tone, headline,
      h('p', `${count(files, 'file')} ${files === 1 ? 'is' : 'are'} intact, signed and timestamped.`,
        states.ignored && ` Not protected, being temporary or special: ${count(states.ignored, 'file')}.`),
      checked(done.checked),
      oldest_read && h('p.soft', `Large files that look untouched were not read again. The oldest reading is from ${moment(oldest_read)}.`),
      h('div.row', button('Browse and add files', () => location.hash = 'files', 'button.primary'), button('Check again', refresh),
        states.pending && !about.read_only && button('Protect now', () => protectNow('.')))),
    findings.length && h('section.card', h('h2', 'What to do'),
      h('ul.list', worstFirst(findings).map(status => finding(status, about))),
      findings.length < bad + waiting && h('p.soft', `And ${count(bad + waiting - findings.length, 'more item')}, which will show once these are dealt with.`)),
    h('div.columns', !about.guest_of && renewal(done, about), independence(done.tally, about)));
}

const finding = (status, about) => keyed(pathOf(status), h('li.stack',
  h('div.row.spread', h('span.row', badge(status), h('a', { href: linkTo(pathOf(status)) }, named(status.path === '.' ? about.store : status.path))),
    h('span.row', meaning(status).rank > 2 && status.path !== '.' && button('See its versions', () => location.hash = linkTo(pathOf(status))),
      !about.read_only && status.state !== 'pending' && remedy(status, about))),
  h('p', sentence(status.reason)), h('p.soft', meaning(status).advice)));

const renewal = (done, about) => h('section.card', h('h2.soft', 'Next renewal'),
  h('p.figure', !done.next ? 'None yet' : Date.parse(done.next) - Date.parse(done.checked) < 864e5 ? 'Due now' : day(done.next)),
  h('p.soft', 'Timestamps weaken with age, so each is covered by a newer one in time. A mounted archive does that by itself.'),
  !about.read_only && h('div.row', button('Renew…', renew)));

function independence({ files, independent }, about) {
  const [chose, chosen] = about.guest_of ? ['the archive’s owner chose', 'the owner has not chosen'] : ['you chose', 'you have not chosen'];
  const [headline, words] = !files ? ['None yet', 'No file is protected so far.']
    : independent === files ? ['Independent', `An attester that ${chose} for time vouches for every protected file.`]
      : independent ? ['Partly independent', `${count(files - independent, 'file')} ${files - independent === 1 ? 'has' : 'have'} only timestamps from ${about.guest_of ? 'the owner' : 'you'}, or from an attester that ${chosen} for time.`]
        : [about.guest_of ? 'The owner’s' : 'Your own', `They are made on this computer, or by an attester that ${chosen} for time, so others need not believe their dates.`];
  return h('section.card', h('h2.soft', 'Timestamps'), h('p.figure', headline), h('p.soft', words),
    independent < files && !about.guest_of && h('p.soft', 'For independent ones, open mopsfs from the menu and press “Get independent dates”, or mount with ', h('code', '--independent public'), '.'));
}
