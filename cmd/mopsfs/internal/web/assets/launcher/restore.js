// Bringing a folder back as it was at a time, with a preview first.
import { button, count, field, fill, h, job, moment, named, primary, problem, sentence } from '../ui.js';
import { nameField, nameIn } from './chooser.js';
import { card, form, input } from './forms.js';
import { operate } from './server.js';

const actions = {
  add: ['good', 'Comes back'], replace: ['wait', 'Gets its earlier version'], remove: ['wait', 'Will be removed'], move: ['wait', 'Gets its old name'],
  reset: ['plain', 'Gets its old attributes'], keep: ['plain', 'Stays'], fail: ['bad', 'Cannot be restored'],
};
const listedAtMost = 200;
const changeCount = ({ changes }) => ['add', 'replace', 'remove', 'move', 'reset'].reduce((sum, action) => sum + (changes[action] ?? 0), 0);

// run restores or previews. Its result has the first changes, with the failures before the others.
async function run(archive, path, options, progress = {}) {
  const failed = [], others = [];
  let sum;
  const each = message => {
    progress.each?.(message);
    sum = message.restored ?? sum;
    const list = message.change?.action === 'fail' ? failed : others;
    if (message.change && list.length < listedAtMost) list.push(message.change);
  };
  const error = await operate(archive, 'restore-at', path, options, { ...progress, each }).then(() => null, caught => caught);
  if (!sum) throw error;
  return { sum, error, failed, listed: [...failed, ...others].slice(0, listedAtMost) };
}

const row = change => h('li.row.spread', h('span', named(change.path), change.reason && h('span.soft', ` ${sentence(change.reason)}`)),
  h(`span.badge.${actions[change.action][0]}`, actions[change.action][1]));

export function restore(archive) {
  const state = { path: '.' }, result = h('div');
  let asked = 0;

  async function preview(path, at) {
    const mine = ++asked, { sum, listed } = await run(archive, path, { at, dry_run: true });
    if (mine !== asked) return;
    const changes = changeCount(sum), all = Object.values(sum.changes).reduce((a, b) => a + b, 0);
    fill(result, card([nameIn(archive, path), `, as it was on ${moment(at)}`],
      h('p', changes ? `Restoring makes ${count(changes, 'change')}. Nothing has been changed yet, and what is replaced or removed stays in the history.`
        : all ? 'Restoring would change nothing.' : 'There is nothing to change: it is as it was then.'),
      listed.length && h('ul.list', listed.map(row)), all > listed.length && h('p.soft', `And ${all - listed.length} more.`),
      changes && h('div.row', primary('Restore', () => carryOut(path, at)))));
  }

  function carryOut(path, at) {
    fill(result);
    return job('Restore', async progress => {
      const { sum, error, failed } = await run(archive, path, { at }, progress);
      const undo = () => preview(path, sum.undo_at).catch(caught => fill(result, problem(caught)));
      fill(result, sum.undo_at && card('Changed your mind?', h('p', `You can go back to how it was on ${moment(sum.undo_at)}.`), h('div.row', button('Undo…', undo))));
      const troubles = failed.map(change => [named(change.path), ` was not restored: ${change.reason}`]);
      return [`Made ${count(changeCount(sum), 'change')}.`, ...troubles.length || !error ? troubles : [sentence(error.message)]];
    });
  }

  const questions = form('Preview', () => preview(state.path, new Date(state.at).toISOString()), [
    nameField('File or folder', state, archive, true), field('As it was on', input(state, 'at', { type: 'datetime-local', step: 1, required: true }))]);
  questions.onchange = () => { // a preview is of the choices that it was made for
    asked++;
    fill(result);
  };
  return [card('Restore to a time', h('p', 'After an accident, choose a time before it began. For something that is gone, choose the folder that it was in.'), questions), result];
}
