// Reading all of an archive, old versions too, as fsck does.
import { button, count, fill, h, meter, named, problem, sentence } from '../ui.js';
import { badge, banner, checked, worstFirst } from '../verdict.js';
import { operate, visit } from './server.js';

const listedAtMost = 200;

export function check(archive, _, signal) {
  const place = h('div.stack'), progress = meter(), findings = [];
  fill(place, banner('plain', 'Reading every file and old version', progress.element));
  operate(archive, 'fsck', '.', {}, { signal, each: m => m.status ? findings.push(m.status) : progress.each(m) }).then(done => fill(place,
    banner(findings.length ? 'bad' : 'good', findings.length ? `${count(findings.length, 'problem')} found` : 'No damage was found',
      h('p', `Read the history, ${count(done.names, 'name')} and ${count(done.versions, 'old version')}.`), done.notes?.map(note => h('p.soft', sentence(note))), checked(Date.now()),
      findings.length && h('div.row', button('Go to the Overview, to restore or accept', () => visit(archive, 'overview').catch(error => place.append(problem(error)))))),
    findings.length && h('section.card',
      h('ul.list', worstFirst(findings).slice(0, listedAtMost).map(status =>
        h('li.stack', h('div.row.spread', h('strong', named(status.path)), badge(status)), h('p', sentence(status.reason))))),
      findings.length > listedAtMost && h('p.soft', `And ${findings.length - listedAtMost} more.`))),
  error => fill(place, problem(error)));
  return place;
}
