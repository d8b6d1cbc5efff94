// Whose signatures and dates this computer believes.
import { download } from '../api.js';
import { ask, button, fill, h, job, problem } from '../ui.js';
import { alternatives, card, form } from './forms.js';
import { describeAnchor, rootsField } from './questions.js';
import { post, read } from './server.js';

const uses = { signing: 'For signatures', time: 'For dates' };

export async function trust(view) {
  const { anchors, authorities } = await read('trust');
  if (view.signal.aborted) return;
  const redraw = () => trust(view).catch(error => fill(view.main, problem(error)));
  const change = (title, route, options, words) => job(title, () => post(route, options).then(() => words)).then(redraw);
  const state = { use: 'signing' };

  async function add() {
    if (!state.roots) throw new Error('choose a file with a root certificate');
    if (!await ask(state.use === 'time' ? 'Believe these dates?' : 'Believe these signatures?', 'Trust', state.anchors.map(describeAnchor),
      h('p.note.wait', 'Compare the fingerprint with its owner’s, by telephone for instance. Whoever holds this key can make proofs that you will accept.'))) return;
    await post('trust/add', { file: state.roots, use: state.use });
    await redraw();
  }
  async function remove(anchor) {
    if (!await ask('Stop trusting this?', 'Stop trusting', describeAnchor(anchor), h('p', 'Proofs that rest on it become untrusted, also those in your archives.'))) return;
    await change('Trust', 'trust/remove', { id: anchor.id }, 'It is no longer trusted.');
  }
  async function toggle({ name, removed }) {
    if (!removed && !await ask(`Stop trusting ${name}?`, 'Stop trusting', h('p', 'It is no longer asked, and proofs that end in its dates are untrusted until they are renewed.'))) return;
    await change('Trust', 'trust/authority', { name, removed: !removed }, removed ? 'It is trusted again.' : 'It is no longer trusted.');
  }
  const save = (title, route) => () => job(title, ({ signal }) => download(route, {}, signal).then(() => 'Your browser is saving it.'));

  const own = anchors.filter(a => a.own), others = anchors.filter(a => !a.own);
  const revoked = anchor => anchor.revoked && h('span.badge.bad', 'Revoked');
  fill(view.main, h('h1', 'Trust'),
    card('For those who check your files',
      h('p', 'Read your fingerprint out to them, so that they know that the files are from you. Your roots hold no secret.'),
      own.length ? h('ul.list', own.map(a => h('li.row.spread', describeAnchor(a), revoked(a)))) : h('p.soft', 'You get a root with your first archive.'),
      h('p.soft', 'The verifier is one page that checks your exports in their browser, with nothing installed. A copy from you proves nothing against you, ',
        'so it tells them how to compare it with one from elsewhere.'),
      h('div.row', own.length && button('Save my roots', save('My roots', 'launcher/trust/export')), button('Save the verifier', save('Verifier', 'verifier')))),
    card('Whom you trust', !others.length && h('p.soft', 'You have added nobody.'),
      h('ul.list', others.map(a => h('li.row.spread', describeAnchor(a),
        h('span.row', a.uses?.map(use => h('span.badge.plain', uses[use])), revoked(a), button('Remove…', () => remove(a))))))),
    card('Trust someone', form('Trust…', add, [rootsField('The file with their roots', state), alternatives(state, 'use', {
      signing: ['A sender', 'You believe who signed their files. Their own dates stay their word.'],
      time: ['A timestamp authority', 'Its dates count as independent. Never choose this for a sender’s roots.'],
    })])),
    h('section.card', h('details', h('summary', 'Public timestamp authorities'),
      h('p.soft', 'These are believed for dates alone. None is contacted unless you choose that for an archive.'),
      h('ul.list', authorities.map(a => h('li.row.spread', h('div', h('strong', a.name), h('p.soft', a.url)),
        button(a.removed ? 'Trust again' : 'Stop trusting…', () => toggle(a))))))));
}
