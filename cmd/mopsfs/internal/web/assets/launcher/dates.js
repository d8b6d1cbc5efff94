// Who vouches for an archive's dates, and the renewal of its proofs.
import { button, count, day, h, job, named, sentence } from '../ui.js';
import { card, form } from './forms.js';
import { timeAnswer, timeQuestion } from './questions.js';
import { onArchive, operate, read } from './server.js';

export const renew = (archive, force) => job('Renew', async progress => {
  const done = await operate(archive, 'renew', '.', { force }, progress);
  const dated = await operate(archive, 'independent', '.', {}, progress).catch(error => ({ notes: [error.message] }));
  return [[
    done.renewed ? `Renewed ${count(done.renewed, 'timestamp')}.` : !done.attestations && !done.behind && 'Nothing was due.',
    done.rehashed && `Moved ${count(done.rehashed, 'proof')} to ${done.hash}.`,
    done.versions && `Thinned out ${count(done.versions, 'old version')}.`,
    done.next && `The next renewal is due on ${day(done.next)}.`,
  ].filter(Boolean).join(' '),
  ...(done.behind ?? []).map(line => `Left as it was: ${line}`), ...[...done.notes ?? [], ...dated.notes ?? []].map(sentence)];
});

export async function dates(archive, redraw, signal) {
  const [{ authority }, { authorities }] = await Promise.all([operate(archive, 'rules', '.', {}, { signal }), read('trust')]);
  const state = !authority ? {} : authority.includes('://') ? { time: 'url', url: authority } : { time: 'public', which: authority };
  const choose = async () => {
    const answer = timeAnswer(state), { notes = [] } = await onArchive(archive, 'authority', answer ?? { authority: 'none' });
    await job('Dates', () => [answer ? 'The authority is chosen, also for the files that are there.' : 'No authority is asked from now on.', ...notes.map(sentence)]);
    await redraw();
  };
  return [
    card('Independent dates',
      h('p', !authority ? 'No authority is asked, so new dates are only your own word.'
        : ['The dates come from ', h('strong', authority === 'public' ? 'a public authority' : named(authority)), '.']),
      form('Use this choice', choose, timeQuestion(state, authorities))),
    card('Renewal',
      h('p', 'Timestamps weaken with age, so each is covered by a newer one in time. A mounted archive does that by itself. Every proof keeps its date.'),
      h('div.row', button('Renew what is due', () => renew(archive, false)), button('Renew everything', () => renew(archive, true)))),
  ];
}
