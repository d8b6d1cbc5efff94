package typed

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
)

// digits matches what parseNumber may take: digits with marks between them.
const digits = `[.,]?\d+(?:[.,'’ ]\d+)*`

var (
	// oneMark is 1,500 or 1.500, which is 1500 in some countries and 1.5 in others.
	oneMark = regexp.MustCompile(`^([1-9]\d{0,2})[.,](\d{3})$`)
	// The notations give the whole part of a number and its fraction.
	notations = []*regexp.Regexp{
		regexp.MustCompile(`^(\d*)(?:[.,](\d+))?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:,\d{3})+)(?:\.(\d+))?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:\.\d{3})+)(?:,(\d+))?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:['’ ]\d{3})+)(?:[.,](\d+))?$`),
	}
	marks = strings.NewReplacer(",", "", ".", "", "'", "", "’", "", " ", "")
)

// parseNumber reads a number with a decimal point or comma, and perhaps with
// marks between its thousands. Its error completes a sentence about the text.
func parseNumber(text string) (*big.Rat, error) {
	if len(text) > 40 {
		return nil, errors.New("has too many digits")
	}
	if m := oneMark.FindStringSubmatch(text); m != nil {
		fraction := strings.TrimSuffix(m[1]+"."+strings.TrimRight(m[2], "0"), ".")
		if !strings.HasSuffix(m[2], "0") {
			fraction += "0"
		}
		return nil, fmt.Errorf("is ambiguous, as %q may set off thousands or decimals: write %s or %s", text[len(m[1]):][:1], m[1]+m[2], fraction)
	}
	for _, notation := range notations {
		if m := notation.FindStringSubmatch(text); m != nil {
			n, _ := new(big.Rat).SetString("0" + marks.Replace(m[1]) + "." + m[2] + "0") // it is all digits
			return n, nil
		}
	}
	return nil, fmt.Errorf("has %q, which is not one number", text)
}

func times(n *big.Rat, factor int64) *big.Rat {
	return new(big.Rat).Mul(n, big.NewRat(factor, 1))
}

// floor rounds down, and reports whether the result fits.
func floor(n *big.Rat) (int64, bool) {
	whole := new(big.Int).Quo(n.Num(), n.Denom())
	return whole.Int64(), whole.IsInt64()
}
