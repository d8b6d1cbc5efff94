// The wizard that picks how a folder makes its evidence.
import { attesters, change, only, requireNotary, structures } from './actions.js';
import { call, get } from './api.js';
import { query } from './paths.js';
import { ask, choice, field, fill, h, problem, select, sentence } from './ui.js';

export const describe = scheme =>
  `History as ${scheme.folders.toUpperCase()}, files as ${scheme.files?.toUpperCase() ?? 'they arrive'}, attested by ${attesters[scheme.attester].toLowerCase()}.` +
  (scheme.signatures ? ' Signed documents are kept provable.' : '');

const advice = (questions, answers) => get('advice?' + query(Object.fromEntries(questions.map(q => [q.key, answers[q.key]]))));

function simple(questions) {
  const why = h('div.note.plain', { ariaLive: 'polite' });
  const panel = h('div.stack', questions.map(q => h('fieldset', h('legend', q.text),
    q.answers.map((a, i) => choice(sentence(a.text), h('input', { type: 'radio', name: q.key, value: a.key, checked: !i }))))), why);
  let latest;
  panel.onchange = async () => {
    const answers = Object.fromEntries([...panel.querySelectorAll(':checked')].map(input => [input.name, input.value]));
    latest = answers;
    const shown = await advice(questions, answers).then(a => [h('strong', describe(a.scheme)), a.why.map(reason => h('p.soft', reason))], problem);
    if (answers === latest) fill(why, shown);
  };
  panel.onchange();
  return panel;
}

function expert(presets, now) {
  const preset = select('preset', { '': 'My own', ...Object.fromEntries(Object.entries(presets).map(([key, p]) => [key, p.why[0]])) });
  const folders = select('folders', only(structures, 'sls', 'mds'));
  const files = select('files', { '': 'AS or MTS, as they arrive', ...only(structures, 'as', 'mts', 'naw') });
  const attester = select('attester', attesters);
  const show = scheme => {
    [folders.value, files.value, attester.value] = [scheme.folders, scheme.files ?? '', scheme.attester];
    requireNotary(files, attester);
  };
  show(now);
  preset.onchange = () => preset.value && show(presets[preset.value].scheme);
  folders.onchange = files.onchange = attester.onchange = () => {
    preset.value = '';
    requireNotary(files, attester);
  };
  return h('div.stack', { hidden: true }, field('Start from', preset), field('History', folders), field('Files', files), field('Attester', attester));
}

export async function chooseScheme(path, now, { questions, presets }) {
  const panels = { simple: simple(questions), expert: expert(presets, now) };
  const mode = (value, label) => choice(label, h('input', {
    type: 'radio', name: 'mode', value, checked: value === 'simple',
    onchange: () => {
      for (const [key, panel] of Object.entries(panels)) panel.hidden = key !== value;
    },
  }));
  const form = await ask('How should this folder be protected?', 'Use this scheme',
    h('div.row', { role: 'radiogroup', ariaLabel: 'Mode' }, mode('simple', 'Simple'), mode('expert', 'Expert')), panels.simple, panels.expert,
    choice('Keep signed documents provable: ask their signers’ authorities whether they are revoked, and attest the answers',
      h('input', { type: 'checkbox', name: 'signatures', checked: Boolean(now.signatures) })),
    h('p.soft', 'It holds for what is saved from now on, here and below. Migrate changes the proofs that are there.'));
  if (!form) return;
  await change('Scheme', async progress => {
    const scheme = form.mode === 'simple' ? (await advice(questions, form)).scheme : only(form, 'folders', 'files', 'attester');
    return describe((await call('scheme', path, { scheme: { ...scheme, signatures: Boolean(form.signatures) } }, progress)).scheme);
  });
}
