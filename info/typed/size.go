package typed

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

var (
	sizeForm = regexp.MustCompile(`^\+?(` + digits + `) ?([a-z]*)$`)
	// The units give the letter of their multiple.
	binaryUnit  = regexp.MustCompile(`^([kmgtp])(?:i|ib|[ie]bibytes?)?$`)
	decimalUnit = regexp.MustCompile(`^([kmgtp])b(?:ytes?)?$|^(kilo|mega|giga|tera|peta)bytes?$`)
)

// Size reads a number of bytes. As in coreutils, 20G and 20 GiB count in powers
// of 1024, and 20 GB in powers of 1000.
func Size(text string) (int64, error) {
	bytes, err := parseSize(plain(text))
	if err != nil {
		return 0, fmt.Errorf("the size %q %w", text, err)
	}
	return bytes, nil
}

func parseSize(text string) (int64, error) {
	m := sizeForm.FindStringSubmatch(text)
	if m == nil {
		return 0, errors.New(`is not understood: write it like 500M, 1.5G or "20 GB"`)
	}
	n, err := parseNumber(m[1])
	if err != nil {
		return 0, err
	}
	switch unit := m[2]; {
	case unit == "" || unit == "b" || unit == "byte" || unit == "bytes":
		if !n.IsInt() {
			return 0, errors.New("is not a whole number of bytes: add a unit such as M or G")
		}
	case binaryUnit.MatchString(unit), decimalUnit.MatchString(unit):
		base := int64(1000)
		if binaryUnit.MatchString(unit) {
			base = 1024
		}
		for range 1 + strings.IndexByte("kmgtp", unit[0]) {
			n = times(n, base)
		}
	default:
		return 0, errors.New("has an unknown unit: use K, M, G or T, or kB, MB, GB or TB")
	}
	bytes, fits := floor(n)
	if !fits {
		return 0, errors.New("is too large")
	}
	return bytes, nil
}
