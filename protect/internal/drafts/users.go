package drafts

import (
	"slices"

	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/wire"
)

// A creditedIntent is an intent with its user, which format 1 has not.
type creditedIntent struct{ *Intent }

func (i creditedIntent) Code(c *wire.Codec) {
	i.Intent.Code(c)
	wire.Bytes(c, &i.User)
	wire.Bool(c, &i.Leaves)
}

func (i *Intent) encode() []byte {
	if i.User == "" {
		return wire.Encode(i)
	}
	return wire.Encode(creditedIntent{i})
}

func (i *Intent) decode(payload []byte) error {
	if wire.Decode(payload, creditedIntent{i}) == nil {
		return nil
	}
	*i = Intent{}
	return wire.Decode(payload, i)
}

// storable returns intents as the store can take them: without their users while
// it cannot be made format 2, as on a full disk.
func (t *Table) storable(list []Intent) []Intent {
	if !slices.ContainsFunc(list, func(i Intent) bool { return i.User != "" }) || t.Ledger.Upgrade() == nil {
		return list
	}
	list = slices.Clone(list)
	for i := range list {
		list[i].User = ""
	}
	return list
}

// userOf returns who has made a name hold what a recovery has found there, given
// its intents, if they leave no doubt.
func userOf(d *Draft, own []Intent) (user ledger.Users) {
	if d.Kind == "" {
		if last := own[len(own)-1]; last.Leaves {
			return last.User
		}
		return ""
	}
	matched := false
	for _, i := range slices.Backward(own) {
		switch {
		case i.Leaves || i.Kind != d.Kind || i.Inode != d.Inode:
		case d.Inode != 0:
			return i.User
		case matched && i.User != user: // without inodes, nothing says which came to pass
			return ""
		default:
			user, matched = i.User, true
		}
	}
	return user
}
