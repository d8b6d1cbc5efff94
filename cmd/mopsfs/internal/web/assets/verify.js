// Verifying bundles, and documents with their records.
import { attach, saveBlob, stream } from './api.js';
import { isBundle } from './paths.js';
import { button, choice, count, dropZone, field, fill, h, job, meter, moment, named, problem, select, sentence } from './ui.js';
import { badge, banner, checked, facts, meaning, worstFirst } from './verdict.js';

const roles = { document: 'Document', record: 'Record', bundle: 'Bundle' };
const recordName = /\.(er\.xml|ers|ers\.xml|xmlers|tsr|tst)$/i;
const roleOf = name => isBundle(name) ? 'bundle' : recordName.test(name) ? 'record' : 'document';
const shownAtOnce = 200;

export function verify({ main, about, signal }) {
  // A file that the command line named has no upload: the server knows it by name.
  let chosen = about.opened.map(name => ({ name, role: roleOf(name) })), running;
  const list = h('div'), result = h('div.stack');
  const policy = select('policy', { '': `This computer’s (${about.policy})`, default: 'default', lenstra: 'lenstra', file: 'From a file…' });
  const policyFile = h('input', { type: 'file', name: 'policy-file', ariaLabel: 'Policy file', hidden: true });
  const roots = h('input', { type: 'file', name: 'roots', multiple: true }), onlyRoots = h('input', { type: 'checkbox', name: 'only' });
  const timeRoots = h('input', { type: 'file', name: 'time-roots', multiple: true });

  function form() {
    const data = new FormData();
    data.set('only_roots', onlyRoots.checked);
    for (const file of roots.files) attach(data, 'roots', file);
    for (const file of timeRoots.files) attach(data, 'time_roots', file);
    if (policy.value === 'file' && !policyFile.files.length) throw new Error('choose the policy’s file');
    if (policy.value === 'file') attach(data, 'policy', policyFile.files[0]);
    else data.set('policy', policy.value);
    for (const { name, file, role } of chosen) {
      if (file) attach(data, role, file);
      else data.append(role, name);
    }
    return data;
  }

  const saveReport = () => job('Report', async progress => {
    const data = form();
    data.set('report', true);
    saveBlob((await stream('POST', 'verify', data, progress)).report, 'report.html');
    return 'It was checked again, and your browser is saving the report.';
  });

  // Any change takes the old verdicts away at once.
  async function update() {
    running?.abort();
    running = new AbortController();
    const mine = running, progress = meter(), statuses = [];
    policyFile.hidden = policy.value !== 'file';
    if (!chosen.length) return fill(result);
    const has = role => chosen.some(item => item.role === role);
    if (has('document') !== has('record')) {
      return fill(result, h('p.note.wait', has('record') ? 'Now add the document that this record proves.' : 'Now add its record, or mark which of these is the record.'));
    }
    fill(result, banner('plain', 'Verifying', progress.element));
    let shown;
    try {
      const done = await stream('POST', 'verify', form(), {
        signal: AbortSignal.any([signal, mine.signal]), sent: progress.sent, each: m => m.status ? statuses.push(m.status) : progress.each(m),
      });
      shown = outcome(statuses, done, h('div.row', button('Save a report', saveReport), button('Check again', update)));
    } catch (error) {
      shown = problem(error);
    }
    if (mine === running) fill(result, shown);
  }

  function choose(items) {
    chosen = items;
    fill(list, chosen.length && h('section.card', h('ul.list', chosen.map(item => {
      const role = Object.assign(select('role', roles), { value: item.role, ariaLabel: `What ${item.name} is` });
      role.onchange = () => { item.role = role.value; update(); };
      return h('li.row.spread', named(item.name), h('span.row', role, button('Remove', () => choose(chosen.filter(other => other !== item)))));
    }))));
    update();
  }

  const zone = dropZone('Drop a bundle here, or a document and its record', items =>
    choose([...chosen.filter(old => !items.some(item => item.name === old.name)), ...items.map(item => ({ ...item, role: roleOf(item.name) }))]), signal);
  zone.classList.add('large');
  fill(main, h('h1', 'Verify'), about.notice && h('p.note.bad', { role: 'alert' }, about.notice),
    h('p.soft', 'See who signed a document, and since when it is unchanged. A record may be from mopsfs, or follow RFC 4998, 6283 or 3161.'),
    zone, list, result,
    h('section.card', { onchange: update }, h('h2', 'Whom and what to trust'),
      h('div.columns',
        h('div.stack', field('Trusted roots, for this check only', roots), choice('Trust only these, not this computer’s', onlyRoots),
          h('p.soft', 'Get them from the sender by another way than the documents.'),
          field('Roots for time, for this check only', timeRoots),
          h('p.soft', 'Their dates count as independent. Choose timestamp authorities yourself, never on the sender’s word.')),
        h('div.stack', field('Policy', policy), policyFile, h('p.soft', 'It says which algorithms count as secure, and until when.')))));
  choose(chosen);
}

function outcome(statuses, done, buttons) {
  const sorted = worstFirst(statuses), worst = sorted[0], documents = statuses.filter(s => (s.kind ?? 'file') === 'file');
  const good = documents.filter(s => s.state === 'protected');
  const [tone, headline] = worst && meaning(worst).rank > 2 ? ['bad', 'Something was changed or is missing']
    : done.notes || !worst ? ['bad', 'Something could not be checked']
      : worst.state === 'protected' ? ['good', 'Everything is protected']
        : worst.state === 'pending' ? ['wait', good.length ? 'Not everything has a timestamp yet' : 'Signed, with no timestamp yet'] : ['bad', 'The proof cannot be relied on'];
  const list = h('ul.list'), more = button('Show more', extend);
  function extend() {
    list.append(...sorted.slice(list.children.length, list.children.length + shownAtOnce).map(row));
    more.hidden = list.children.length === sorted.length;
  }
  extend();
  return [
    banner(tone, headline, documents.length && h('p', `${good.length.toLocaleString('en')} of ${count(documents.length, 'document')} protected.`,
      good.some(s => s.trust !== 'independent') && ' Not every date is independent: those that are not could have been backdated.'),
    done.notes?.map(note => h('p.note.bad', note)),
    statuses.some(s => s.state === 'untrusted') && h('p.soft', 'If you rely on the issuer, add their roots below.'), checked(done.checked), buttons),
    statuses.length && h('section.card', list, more),
  ];
}

function row(status) {
  const table = facts(status);
  return h('li.stack', h('div.row.spread', h('strong', named(status.path)), badge(status)),
    status.state === 'protected' && status.kind !== 'directory' && h('p', `Unchanged since ${moment(status.since)}.`),
    status.reason && h('p', sentence(status.reason)), (status.kind !== 'directory' || status.signers) && table.children.length && table);
}
