// The signatures that documents carry themselves: PAdES, CAdES and XAdES.
import { count, h, named, sentence } from './ui.js';
import { badge, instant, who, worstFirst } from './verdict.js';

// signaturesHeadline returns the tone, the headline, and the paragraph below that.
export function signaturesHeadline(documents) {
  const all = documents.flatMap(d => d.signatures), whole = all.every(s => s.intact && s.covers_all);
  const tally = h('p', `${all.filter(s => s.state === 'protected').length} of ${count(all.length, 'signature')} proved.`);
  switch (worstFirst(documents)[0].state) {
    case 'protected': return ['good', 'Signed, and unchanged since', tally];
    case 'pending': return ['wait', 'Signed and unchanged, with no proved date', tally];
    case 'tampered': case 'missing': return ['bad', 'Something was changed or is missing', tally];
    default: return ['bad', 'The signatures cannot be relied on', tally, whole && h('p', 'They match the bytes, but who made them is not proved.')];
  }
}

export const signaturesCard = documents => h('section.card', h('h2', 'The documents’ own signatures'),
  h('ul.list.signed', worstFirst(documents).map(d => h('li.stack',
    h('div.row.spread', h('strong', named(d.path)), badge(d)),
    d.reason && !d.signatures.some(s => s.reason && d.reason.endsWith(s.reason)) && h('p', named(sentence(d.reason))),
    d.signatures.map((s, i) => signature(s, `Signature ${i + 1}`))))));

function signature(s, title) {
  const holds = s.state === 'protected' || s.state === 'pending';
  const bytes = !s.intact ? (s.state === 'tampered' ? 'Do not match the signature' : 'Could not be checked')
    : s.covers_all ? 'Match, and all of the document is signed' : 'Match, but the document shows more than was signed';
  const facts = [
    [holds ? 'Signed by' : 'Claimed signer', s.signer && who(s.signer, s.signer_id)],
    ['Signed bytes', bytes],
    ['Existed by', s.time && [instant(s.time), s.independent_since !== s.time && ', on the word of an authority that was not chosen for time']],
    ['Claimed date', s.claimed_time && `${instant(s.claimed_time)}, on the signer’s word`],
    ['Revocation', holds && (s.revocation === 'checked' ? 'Checked' : 'None is known, but current lists were not at hand for every certificate')],
  ].filter(([, value]) => value);
  return [
    h('h3', `${title}, ${s.format}: ${s.state}`), s.reason && h('p', named(sentence(s.reason))),
    h('dl', facts.map(([term, value]) => [h('dt', term), h('dd', value)])),
    s.countersignatures?.map((counter, i) => signature(counter, `${title}, countersignature ${i + 1}`)),
  ];
}
