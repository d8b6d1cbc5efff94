// Retention, holds and thinning. Each says what it will do, and asks first.
import { ask, button, count, day, field, h, job, named, size } from '../ui.js';
import { nameField, nameIn } from './chooser.js';
import { alternatives, card, form, input, period, periodOf, periodWords } from './forms.js';
import { operate } from './server.js';

async function rulesOf(archive, signal) {
  const { rules = [] } = await operate(archive, 'rules', '.', {}, { signal });
  return rules.map(rule => ({ ...rule, path: atob(rule.path) }));
}

const listOf = (archive, rules, none, describe) => !rules.length ? h('p.soft', none) : h('ul.list', rules.map(rule =>
  h('li.row.spread', h('strong', nameIn(archive, rule.path)), h('span.row', describe(rule), rule.pending && h('span.badge.wait', 'Not timestamped yet')))));

function chosen(state) {
  if (!state.path) throw new Error('choose what this is for');
  return state.path;
}

// bind lays down a rule that holds even if its timestamp has to wait. The list shows that.
const bind = (archive, operation, path, options) => operate(archive, operation, path, { ...options, timeout_ns: 20e9 }).catch(error => {
  if (error.kind !== 'pending') throw error;
});

function endOf({ length, unit }) {
  const now = new Date(), n = word => unit === word ? Number(length) : 0;
  return new Date(now.getFullYear() + n('years'), now.getMonth() + n('months'), now.getDate() + n('days'));
}

export async function retention(archive, redraw, signal) {
  const state = {};
  const retain = async () => {
    const path = chosen(state), length = periodOf(state), { usage } = await operate(archive, 'usage', path);
    if (!await ask(`Retain for ${periodWords(length)}?`, 'Retain', h('p', h('strong', nameIn(archive, path))),
      h('p', `Nobody will be able to change, rename or remove the ${count(usage.files, 'file')} there, or any that is saved there later. `,
        `For a file that is saved today, that lasts until ${day(endOf(state))}.`),
      h('p.note.wait', 'This cannot be undone or shortened, not even by you.'))) return;
    await bind(archive, 'retain', path, { period: length });
    await redraw();
  };
  return [
    card('Retention', h('p', 'A retained file cannot be changed or removed until its period is over. The period runs from when the file was protected.'),
      listOf(archive, (await rulesOf(archive, signal)).filter(rule => rule.retain), 'Nothing is retained.', rule => `Retained for ${periodWords(rule.retain)}`)),
    card('Retain a folder', form('Retain…', retain, [nameField('Folder', state, archive, false), period('For', state, 1)])),
  ];
}

export async function holds(archive, redraw, signal) {
  const state = {};
  const place = async () => {
    const path = chosen(state);
    if (!await ask('Place a hold?', 'Place the hold', h('p', h('strong', nameIn(archive, path))),
      h('p', 'It cannot be changed, removed or erased until you release the hold. The history keeps your reason for good.'))) return;
    await bind(archive, 'hold', path, { hold: { reason: state.reason.trim() } });
    await redraw();
  };
  const release = async ({ path }) => {
    if (!await ask('Release the hold?', 'Release', h('p', h('strong', nameIn(archive, path))),
      h('p', 'It can then be changed and erased again, unless it is retained or under another hold.'))) return;
    await job('Release', async progress => {
      await operate(archive, 'hold', path, { hold: { release: true } }, progress);
      return 'The hold is released.';
    });
    await redraw();
  };
  return [
    card('Holds', h('p', 'A hold freezes a file or folder for as long as it takes, as during a lawsuit or an audit.'),
      listOf(archive, (await rulesOf(archive, signal)).filter(rule => rule.held), 'Nothing is held.',
        rule => [rule.reason && named(rule.reason), button('Release…', () => release(rule))])),
    card('Place a hold', form('Place a hold…', place, [nameField('File or folder', state, archive, true), field('Reason', input(state, 'reason'))])),
  ];
}

const thinningWords = ({ keep, after }) => !keep ? 'All versions are kept'
  : `Each file keeps its newest ${count(keep, 'version')}. Older ones are erased ${after === '0d' ? 'as soon as' : `${periodWords(after)} after`} they are replaced`;

export async function room(archive, redraw, signal) {
  const [rules, { usage }] = await Promise.all([rulesOf(archive, signal), operate(archive, 'usage', '.', {}, { signal })]);
  const state = { rule: 'some', keep: 5, length: 90, unit: 'days' };
  const thin = async () => {
    const path = chosen(state), rule = state.rule === 'all' ? { keep: 0 } : { keep: Number(state.keep), after: periodOf(state) };
    const { proposed } = (await operate(archive, 'usage', path, { thin: rule })).usage;
    if (!await ask('Set this rule?', 'Set the rule', h('p', h('strong', nameIn(archive, path))), h('p', `${thinningWords(rule)}.`),
      (rule.keep || proposed?.versions) && h('p.note.wait', `That erases ${count(proposed.versions, 'old version')} now, for good, and frees ${size(proposed.bytes)}. `,
        'They go from the second copies too. What is retained or held stays.'))) return;
    await job('Thinning', async progress => `The rule is set. Erased ${count((await operate(archive, 'thin', path, { thin: rule }, progress)).versions, 'old version')}.`);
    await redraw();
  };
  const costly = (usage.largest ?? []).filter(name => name.versions).slice(0, 5);
  return [
    card('What takes the room',
      h('div.columns.figures', [[usage.live_bytes, count(usage.files, 'file')], [usage.version_bytes, count(usage.versions, 'old version')],
        [usage.journal_bytes + usage.index_bytes + usage.other_bytes, 'Proofs and upkeep']].map(([bytes, what]) => h('div', h('p.figure', size(bytes)), h('p.soft', what)))),
      costly.length && h('ul.list', costly.map(name => h('li.row.spread', named(name.path), h('span.soft', `${count(name.versions, 'old version')}, ${size(name.version_bytes)}`))))),
    card('Thinning', h('p', 'A thinning rule erases old versions to save room. It never touches the files as they are now.'),
      listOf(archive, rules.filter(rule => rule.thin), 'There is no rule, so all versions are kept.', rule => thinningWords(rule.thin))),
    card('Set a rule', form('Set a rule…', thin, [nameField('Folder', state, archive, false), alternatives(state, 'rule', {
      some: ['Keep the newest versions', 'The others are erased after a while.',
        field('Versions of each file that always stay', input(state, 'keep', { type: 'number', min: 1, required: true })), period('Time that the others stay', state, 0)],
      all: ['Keep all versions', 'This ends thinning for the folder.'],
    })])),
  ];
}
