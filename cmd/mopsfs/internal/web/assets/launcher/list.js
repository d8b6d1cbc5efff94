// The user's archives, each with what doctor says and a button for each remedy.
import { ask, button, choice, count, fill, h, job, named, primary, problem, sentence } from '../ui.js';
import { renew } from './dates.js';
import { syncReplica } from './replicas.js';
import { archives, onArchive, operate, pageOf, shortened, shown, visit } from './server.js';

const topics = { files: 'Files', disk: 'Disk', independence: 'Dates', renewal: 'Renewal', replica: 'Second copy', backup: 'Key backup' };

const protect = archive => job('Protect', async progress => {
  const done = await operate(archive, 'sync', '.', {}, progress);
  return done.open ? `Done, except for ${count(done.open, 'file')} still being written.` : 'Done.';
});

async function repair(archive) {
  if (!await ask('Repair from the second copy?', 'Repair',
    h('p', 'What is damaged or missing is put back as it was protected. The damaged bytes are kept aside.'),
    h('p', 'This also undoes changes that were made on purpose in the store. To keep one, accept it first on the Overview.'))) return;
  await job('Repair', async progress => {
    const done = await operate(archive, 'repair', '.', {}, progress);
    return [`Repaired ${count(done.repaired?.length, 'item')}.`, ...(done.notes ?? []).map(note => `Not repaired: ${note}`)];
  });
}

// Each of doctor's actions is done here, or on the page that it leads to.
const remedies = {
  protect: { label: 'Protect now', run: protect },
  repair: { label: 'Repair…', run: repair },
  renew: { label: 'Renew now', run: archive => renew(archive, false) },
  'sync-replica': { label: 'Copy now', run: (archive, check) => syncReplica(archive, check.name) },
  inspect: { label: 'See what is wrong', page: archive => pageOf(archive, 'check') },
  usage: { label: 'See what takes the room', page: archive => pageOf(archive, 'room') },
  'choose-authority': { label: 'Get independent dates', page: archive => pageOf(archive, 'dates') },
  'add-replica': { label: 'Add a second copy', page: archive => pageOf(archive, 'copies') },
  backup: { label: 'Back up the keys', page: () => '#keys' },
};

const conditions = {
  mounted: ['good', 'Mounted'],
  unmounted: ['plain', 'Not mounted', 'Mount it to see its files in the folder, and to save new ones.'],
  blocked: ['wait', 'Not mounted', 'Something was saved in its folder meanwhile. That is not protected, and mounting would hide it.'],
  absent: ['bad', 'Not found', 'If it is on another disk, connect that.'],
};

export function list({ main, signal }, all) {
  fill(main, h('div.row.spread', h('h1', 'Your archives'), button('Add an archive', () => location.assign('#archives?new=1'))),
    all.map(archive => {
      const place = h('section.card.archive');
      drawArchive(place, archive, signal);
      return place;
    }));
}

function drawArchive(place, archive, signal) {
  const stop = new AbortController(), checks = h('div'), busy = h('div');
  const [tone, state, advice] = conditions[archive.condition];

  // change does work, and draws the archive as it is then. A check that is under way would hold it up.
  const change = work => async () => {
    stop.abort();
    for (const control of place.querySelectorAll('button, input')) control.disabled = true;
    fill(busy, h('progress', { ariaLabel: 'Working' }));
    let trouble;
    try {
      trouble = (await work())?.notes?.join('; ');
    } catch (error) {
      trouble = error.message;
    }
    const now = (await archives().catch(() => [archive])).find(other => other.id === archive.id);
    if (!now) place.remove();
    else if (!signal.aborted) drawArchive(place, { ...now, trouble: trouble ?? now.trouble }, signal);
  };
  const send = (route, options) => change(() => onArchive(archive, route, options));
  const tell = error => fill(busy, problem(error));

  const setAside = change(async () => await ask('Move it aside, and mount?', 'Move and mount',
    h('p', 'What is in ', shown(archive.dir), ' now goes to a new folder beside it. From there you can move it into the archive.'))
    && onArchive(archive, 'mount', { set_aside: true }));
  const forget = change(async () => await ask(['Take ', named(archive.name), ' off this list?'], 'Take it off',
    h('p', 'Nothing is deleted. Its files and proofs stay in ', shown(archive.store), ', and you can add it again.')) && onArchive(archive, 'forget'));
  const atLogin = h('input', { type: 'checkbox', name: 'at-login', checked: archive.at_login });
  atLogin.onchange = () => onArchive(archive, 'login', { at_login: atLogin.checked }).catch(error => {
    atLogin.checked = !atLogin.checked;
    tell(error);
  });

  const isThere = archive.condition !== 'absent';
  fill(place,
    h('div.row.spread', h('div', h('h2', named(archive.name)), h('p.soft', shown(isThere ? archive.dir : archive.store))), h(`span.badge.${tone}`, state)),
    advice && h('p', advice), archive.trouble && h('p.note.wait', { role: 'alert' }, sentence(archive.trouble)),
    h('div.row', {
      mounted: [primary('Open folder', () => onArchive(archive, 'open').catch(tell)), button('Unmount', send('unmount'))],
      unmounted: primary('Mount', send('mount')), blocked: primary('Mount…', setAside), absent: button('Look again', change(() => {})),
    }[archive.condition],
    isThere && [button('Browse files', () => visit(archive, 'files').catch(tell)), button('Look after it', () => location.assign(pageOf(archive, 'copies')))],
    archive.condition !== 'mounted' && button('Take off the list…', forget)),
    choice('Mount it whenever I log in', atLogin), busy, checks);
  if (!isThere || archive.unfinished) return;

  const row = check => {
    const remedy = remedies[check.action], isAlarm = ['repair', 'inspect'].includes(check.action);
    return h(`li.check.${check.ok ? 'good' : isAlarm ? 'bad' : 'wait'}`,
      h('span.mark', { role: 'img', ariaLabel: check.ok ? 'In order' : 'Falls short' }, check.ok ? '✓' : '!'),
      h('strong', topics[check.check] ?? check.check), h('span', named(check.name ? `${shortened(check.summary)}.` : sentence(check.summary))),
      remedy && button(remedy.label, remedy.page ? () => location.assign(remedy.page(archive)) : change(() => remedy.run(archive, check))));
  };
  fill(checks, h('p.soft', 'Checking…'), h('progress', { ariaLabel: 'Checking' }));
  const again = button('Check again', change(() => {}));
  onArchive(archive, 'doctor', {}, AbortSignal.any([signal, stop.signal])).then(report => {
    const shortfalls = report.checks.filter(check => !check.ok).length;
    fill(checks, h('ul.list.checks', report.checks.map(row)), h('div.row.spread', h('p.soft',
      shortfalls ? `${count(shortfalls, 'thing')} to do` : 'Nothing falls short', `, as of ${new Date().toLocaleTimeString(undefined, { timeStyle: 'short' })}.`), again));
  }, error => fill(checks, error.name !== 'AbortError' && h('div.stack', problem(error), h('div.row', again))));
}
