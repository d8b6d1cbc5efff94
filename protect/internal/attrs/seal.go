package attrs

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"

	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/wire"
)

// Nothing is ever taken out of the journal, and yet a purge should take a file's
// extended attributes with it. So they are encrypted under a key that only the
// file's bytes give. That key is a hash of the attributes, so that equal sets are
// stored once, and each file has it masked by a hash of the start of its content.

// keyingBytes is how much of a file its mask depends on.
const keyingBytes = 1 << 20

type xattrList []ledger.Xattr

func (l *xattrList) Code(c *wire.Codec) { wire.List(c, (*[]ledger.Xattr)(l), wire.Nested) }

func keyOf(plain []byte) []byte {
	sum := sha256.Sum256(append([]byte("mopsfs xattr key\x00"), plain...))
	return sum[:]
}

// crypt encrypts or decrypts. A key is only ever used for one text.
func crypt(key, text []byte) []byte {
	block, _ := aes.NewCipher(key) // it has the size of a hash
	out := make([]byte, len(text))
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(out, text)
	return out
}

func seal(list xattrList) (sealed, key []byte) {
	if len(list) == 0 {
		return nil, nil
	}
	plain := wire.Encode(&list)
	key = keyOf(plain)
	return crypt(key, plain), key
}

var errSealed = errors.New("they open only with the bytes that the file had")

func unseal(sealed, key []byte) (list xattrList, err error) {
	if len(key) != sha256.Size {
		return nil, errSealed
	}
	plain := crypt(key, sealed)
	if !bytes.Equal(keyOf(plain), key) {
		return nil, errSealed
	}
	return list, wire.Decode(plain, &list)
}

// mask ties the key of what is sealed to a file's content, or unties it again.
func mask(sealed, key []byte, content io.Reader) ([]byte, error) {
	h, which := sha256.New(), sha256.Sum256(sealed)
	h.Write(append([]byte("mopsfs xattr mask\x00"), which[:]...))
	_, err := io.Copy(h, io.LimitReader(content, keyingBytes))
	masked := h.Sum(nil)
	subtle.XORBytes(masked, masked, key)
	return masked, err
}
