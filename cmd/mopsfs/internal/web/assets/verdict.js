// How states, and the times at which they were found, are put to people.
import { h, moment, named } from './ui.js';

const states = {
  protected: { label: 'Protected', tone: 'good', rank: 0 },
  ignored: { label: 'Ignored', tone: 'plain', rank: 0, advice: 'To have it protected, give it another name.' },
  pending: { label: 'Pending', tone: 'wait', rank: 1, advice: 'It needs its timestamp. If that does not come, check that the attester can be reached.' },
  open: { label: 'Open', tone: 'wait', rank: 1, advice: 'Close it in the program that is writing it.' },
  untrusted: { label: 'Untrusted', tone: 'bad', rank: 2, advice: 'If you rely on its issuer, add their root on the Trust page of mopsfs in the menu, or with “mopsfs trust add”. If an attester was revoked, renew.' },
  expired: { label: 'Expired', tone: 'bad', rank: 2, advice: 'Renew it. The proof then holds from today.' },
  missing: { label: 'Missing', tone: 'bad', rank: 3, advice: 'Copy it back from a backup, restore a version that is kept, or accept that it is gone.' },
  tampered: { label: 'Tampered', tone: 'bad', rank: 3, advice: 'Copy it back from a backup, restore a version that is kept, or accept it as it is now.' },
};
const unreadable = { label: 'Unreadable', tone: 'bad', rank: 2, advice: 'Check its permissions, and the disk.' };

export const meaning = status => status.unreadable ? unreadable : states[status.state] ?? { label: status.state, tone: 'bad', rank: 2 };
export const worstFirst = statuses => statuses.toSorted((a, b) => meaning(b).rank - meaning(a).rank);
export const badge = status => h(`span.badge.${meaning(status).tone}`, meaning(status).label);
export const banner = (tone, headline, ...more) => h(`section.card.verdict.${tone}`, h('div.stack', h('h2', { ariaLive: 'polite' }, headline), more));

const freshFor = 5 * 60e3;

// checked says when the verdicts on the page were found.
export function checked(time) {
  const line = h('p.soft.checked', `Checked ${moment(time)}.`);
  line.shown = Date.now();
  document.querySelector('main').classList.remove('stale');
  return line;
}

// age takes the colour out of good verdicts that are no longer fresh.
export function age() {
  const line = document.querySelector('.checked'), main = document.querySelector('main');
  if (line && Date.now() - line.shown > freshFor && !main.classList.contains('stale')) {
    main.classList.add('stale');
    line.append(h('strong', ' That was a while ago, and things may have changed since.'));
  }
}

// instant is a time that is proved, which others will read in other time zones.
export const instant = time => new Date(time).toLocaleString(undefined, { dateStyle: 'long', timeStyle: 'long' });

export const fingerprint = id => h('code', id.slice(0, 24).match(/.{4}/g).join('-'));

// who is a name from a certificate, with the fingerprint of the root that vouches for it.
export const who = (name, id) => [named(name), id && h('span.soft', ', under the root ', fingerprint(id))];

// whoseWord says on whose word a date rests that is not independent.
function whoseWord({ dated_by: by }) {
  if (by?.owner) return 'The owner’s own timestamps. The owner could have backdated it.';
  return by ? [who(by.attester, by.attester_id), '. They could have backdated it. If neither you nor the signer runs them, choose their root for time.']
    : 'Attesters that were not chosen for time. They could have backdated it.';
}

// ownSignature is the verdict on a signature in the document itself.
const ownSignature = s => [`${s.format} by `, who(s.signer, s.signer_id),
  s.good_when_archived ? `: good when it was archived on ${moment(s.archived)}, by the word of ${s.dated_by}${s.reason && `; ${s.reason}`}` : `: ${s.state}: ${s.reason}`];

// facts lists what a status proves.
export function facts(status, proof) {
  const holds = status.state === 'protected';
  const others = (status.signers ?? []).filter(s => s.signer !== status.signer || s.signer_id !== (status.signer_id ?? ''));
  const local = !status.independent_since || Date.parse(status.independent_since) > Date.parse(status.since);
  return h('dl', [
    [holds ? 'Signed by' : 'Claimed signer', status.signer && who(status.signer, status.signer_id)],
    ['Signature proved', status.signed_since && `Only since ${moment(status.signed_since)}`],
    ...others.map(s => ['Signed by', who(s.signer, s.signer_id)]),
    ['Last attested by', holds && status.attester && who(status.attester, status.attester_id)],
    ['Independent date', holds && (status.independent_since ? moment(status.independent_since) : 'None')],
    ['Qualified timestamp', holds && status.qualified && [status.qualified_by.service, `trusted list ${status.qualified_by.list}`].filter(Boolean).join(', in ')],
    ['First date rests on', holds && local && whoseWord(status)],
    ['Date of signing rests on', holds && !local && status.signed_since && status.dated_by && whoseWord(status)],
    ['Revocation', holds && (status.revocation === 'checked' ? 'Checked' : 'None is known, but current lists were not at hand for every certificate')],
    ['Holds until', holds && `${moment(status.valid_until)}, or longer once renewed`],
    ...(status.signatures ?? []).map(s => ['Its own signature', ownSignature(s)]),
    ['Its own signatures', status.signatures_note],
    ['Bytes last read', status.last_read && moment(status.last_read)],
    ['Kind of proof', status.attestations && `${status.scheme.toUpperCase()} with ${status.hash}`],
    ['Second copy', status.replica],
    ['Rules', status.rules?.join('; ')],
    ['Attested digest', proof && h('code', proof.digest)],
  ].filter(([, value]) => value).map(([term, value]) => [h('dt', term), h('dd', value)]));
}
