// One file: its verdict, the timeline of its proof, and its versions.
import { exportPaths, fetchFile, migrate, remedy, restore } from './actions.js';
import { linkTo } from './paths.js';
import { timeline } from './timeline.js';
import { button, fill, h, moment, primary, refresh, sentence, size } from './ui.js';
import { banner, checked, facts, meaning } from './verdict.js';

export function showFile(view, path, title, version, { subject, status, proof }, time) {
  fill(view.main, title,
    version && h('p.note.wait', `This is version ${version}, which may not be what the name holds now. `, h('a', { href: linkTo(path) }, 'Show the present state')),
    status ? verdict(view.about, path, version, status, proof, time) : banner('plain', 'Deleted', h('p', 'Its versions are kept, and can be restored.')),
    proof && h('section.card', h('h2', status.intact ? 'Timeline' : 'Timeline of the bytes that were attested'), timeline(proof.timeline, time)),
    subject.versions.length && h('section.card', h('h2', 'Versions'),
      h('ul.list', subject.versions.toReversed().map(v => versionRow(view.about, path, v,
        !version && status?.intact && status.state === 'protected' && v.number === subject.versions.length)))));
}

function verdict(about, path, version, status, proof, time) {
  const { tone, label, advice } = meaning(status), holds = status.state === 'protected', isFile = status.kind === 'file';
  const changeable = !version && !about.read_only, table = facts(status, proof);
  return [
    banner(tone, label,
      holds && isFile && h('p', `It existed on ${moment(status.since)}, and has not changed since.`),
      status.reason && h('p', sentence(status.reason)), !version && advice && h('p.soft', advice), checked(time),
      h('div.row',
        holds && isFile && !version && primary('Export with proof', () => exportPaths(path)),
        isFile && button('Save a report', () => fetchFile('Report', 'report', { path, version })),
        changeable && remedy(status), changeable && holds && isFile && button('Migrate…', () => migrate(path, false)),
        button('Check again', refresh))),
    table.children.length && h('section.card', table),
  ];
}

const versionRow = (about, path, v, current) => h('li.row.spread',
  h('span', h('a', { href: linkTo(path, { version: v.number }) }, `Version ${v.number}`), current && ' (current)',
    h('p.soft', moment(v.time), v.user && `, by ${v.user}`, v.kind !== 'file' ? `, a ${v.kind}` : v.kept ? `, ${size(v.size)}` : ', no longer in the store')),
  v.kept && h('span.row',
    v.kind === 'file' && button('Download', () => fetchFile('Download', 'file', { path, version: v.number })),
    !current && !about.read_only && button('Restore…', () => restore(path, v.number))));
