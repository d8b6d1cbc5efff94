// What has become of bytes that are no longer kept.

const fates = {
  thinned: { label: 'Thinned out', tone: 'plain', cause: 'erased by the folder’s rule for old versions' },
  purged: { label: 'Purged', tone: 'plain', cause: 'erased on request' },
  lost: { label: 'Lost', tone: 'bad', cause: 'changed or deleted behind the mount before a copy was kept' },
};

// fateOf takes a version, or an entry that was deleted. It returns nothing for one that is kept.
export const fateOf = ({ fate }) => fates[fate];
