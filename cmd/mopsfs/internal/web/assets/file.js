// One file: its verdict, a preview, the timeline of its proof, and its versions.
import { exportPaths, fetchFile, migrate, remedy, restore } from './actions.js';
import { editButtons } from './edit.js';
import { fateOf } from './fate.js';
import { keyed } from './patch.js';
import { linkTo } from './paths.js';
import { preview } from './preview.js';
import { timeline } from './timeline.js';
import { button, fill, h, moment, primary, refresh, sentence, size } from './ui.js';
import { banner, checked, facts, meaning } from './verdict.js';

export function showFile({ main, about }, path, title, number, { subject, status, proof }, time) {
  // While a change waits, the last version may be of something else than the name holds.
  const current = !number && status?.intact && !['pending', 'open'].includes(status.state);
  const shown = number || current ? subject.versions.findLast(v => !number || v.number === number) : null, destroyed = number && fateOf(shown);
  const editable = !number && status && status.state !== 'missing' && !about.read_only && !subject.no_change;
  const table = status && !destroyed && facts(status, proof);
  fill(main, h('div.row.spread', title, editable && h('div.row', editButtons(path, false))),
    number && h('p.note.wait', `This is version ${number}, which may not be what the name holds now. `, h('a', { href: linkTo(path) }, 'Show the present state')),
    destroyed ? banner(`${destroyed.tone}.gone`, destroyed.label, h('p', `The bytes of this version were ${destroyed.cause}. It cannot be shown, downloaded or restored.`))
      : status ? verdict(about, path, number, status, time) : absence(subject),
    shown?.kept && shown.kind === 'file' && status.intact && preview(path, shown),
    table?.children?.length && keyed('facts', h('section.card', table)),
    proof && !destroyed && keyed('timeline', h('section.card', h('h2', status.intact ? 'Timeline' : 'Timeline of the bytes that were attested'), timeline(proof.timeline, time))),
    subject.versions.length && keyed('versions', h('section.card', h('h2', 'Versions'),
      h('ul.list', subject.versions.toReversed().map(v => versionRow(about, path, v, current && v === shown, v === shown && !status.intact))))));
}

function absence({ moved, versions }) {
  const kept = versions.filter(v => v.kept).length;
  return banner('plain.gone', moved ? 'Renamed or moved' : 'Deleted', h('p', kept === versions.length ? 'Its versions are kept, and can be restored.'
    : kept ? 'Some of its versions are kept, and can be restored.' : 'None of its versions is kept, so it cannot be restored.'));
}

function verdict(about, path, version, status, time) {
  const { tone, label, advice } = meaning(status), holds = status.state === 'protected', isFile = status.kind === 'file';
  const changeable = !version && !about.read_only;
  return banner(tone, label,
    holds && isFile && h('p', `It existed on ${moment(status.since)}, and has not changed since.`),
    status.reason && h('p', sentence(status.reason)), !version && advice && h('p.soft', advice), checked(time),
    h('div.row',
      holds && isFile && !version && primary('Export with proof', () => exportPaths(path)),
      isFile && button('Save a report', () => fetchFile('Report', 'report', { path, version })),
      changeable && remedy(status, about), changeable && !about.guest_of && holds && isFile && button('Migrate…', () => migrate(path, false)),
      button('Check again', refresh)));
}

function versionRow(about, path, v, current, damaged) {
  const fate = fateOf(v);
  const what = v.kind !== 'file' ? `, a ${v.kind}` : v.kept ? `, ${size(v.size)}` : fate ? `. It was ${fate.cause}.` : '. It cannot be read now.';
  return keyed(v.number, h('li.row.spread',
    h('span', h('a', { href: linkTo(path, { version: v.number }) }, `Version ${v.number}`), current && ' (current)',
      h('p.soft', moment(v.time), v.user && `, by ${v.user}`, what)),
    fate && h(`span.badge.${fate.tone}`, fate.label),
    v.kept && !damaged && h('span.row',
      v.kind === 'file' && button('Download', () => fetchFile('Download', 'file', { path, version: v.number })),
      !current && !about.read_only && !v.no_restore && button('Restore…', () => restore(path, v.number)))));
}
