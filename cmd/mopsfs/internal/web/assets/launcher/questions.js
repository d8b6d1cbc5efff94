// The questions that both the first run and the later pages ask.
import { day, field, fill, h, named, problem, select } from '../ui.js';
import { pathField } from './chooser.js';
import { alternatives, bound, input, tick } from './forms.js';
import { contentOf, post } from './server.js';

export const describeAnchor = anchor => h('div',
  h('strong', named(anchor.name)), h('p', 'Fingerprint ', h('code', anchor.fingerprint), anchor.expires && h('span.soft', `, valid until ${day(anchor.expires)}`)));

// rootsField takes a file of roots into state.roots, and shows whom it names.
export function rootsField(label, state) {
  const found = h('div.stack', state.anchors?.map(describeAnchor));
  const file = h('input', { type: 'file', name: 'roots' });
  file.onchange = async () => {
    state.roots = state.anchors = undefined;
    fill(found);
    if (!file.files.length) return;
    try {
      const roots = await contentOf(file.files[0]), anchors = await post('trust/read', { file: roots });
      Object.assign(state, { roots, anchors });
      fill(found, anchors.map(describeAnchor), !anchors.length && h('p.soft', 'It has no root, only word of revoked certificates.'));
    } catch (error) {
      fill(found, problem(error));
    }
  };
  return [field(label, file), found];
}

export function timeQuestion(state, authorities) {
  const usable = authorities.filter(a => !a.removed);
  const which = select('which', { public: 'The first that answers', ...Object.fromEntries(usable.map(a => [a.name, a.name])) });
  return alternatives(state, 'time', {
    public: ['A public timestamp authority', 'Others can believe your dates. It sees your internet address and a checksum, never a file or its name.',
      field('Authority', bound(which, state, 'which')),
      h('details', h('summary', 'Their terms: some are for non-commercial use only'), h('ul', usable.map(a => h('li', h('strong', a.name), `: ${a.terms}`))))],
    url: ['An authority of my own choice', 'Your organisation or its supplier gives you its address and its root certificate.',
      field('Address', input(state, 'url', { type: 'url', required: true, placeholder: 'https://tsa.example.org' })),
      rootsField('Root certificate, which is then trusted for time', state)],
    none: ['None', 'Nobody is contacted. Files are protected all the same, but their dates are only your own word.'],
  });
}

export const timeAnswer = state => ({
  public: { authority: state.which }, url: { authority: state.url?.trim(), roots: state.roots },
})[state.time] ?? null;

export const encryptField = state => tick('Encrypt it. Without your keys or their backup, nobody can then read it.', state, 'encrypt');

// The passphrase goes in an object of its own, which is never stored.
export const backupFields = (state, secret) => [
  pathField('Folder for the backup', state, 'backupFolder'),
  field('Passphrase, of eight characters or more', input(secret, 'passphrase', { type: 'password', required: true, minLength: 8, autocomplete: 'new-password' })),
  field('The same again', input(secret, 'again', { type: 'password', required: true, autocomplete: 'new-password' })),
  h('p.soft', 'Write it down, and keep it apart from the backup. Nobody can open the backup without it.'),
];

export function backupAnswer(state, secret) {
  if (secret.passphrase !== secret.again) throw new Error('the two passphrases differ');
  return { folder: btoa(state.backupFolder ?? ''), passphrase: secret.passphrase };
}
