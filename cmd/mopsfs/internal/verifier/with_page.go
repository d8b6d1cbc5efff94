//go:build verifier

package verifier

import _ "embed"

//go:embed verify.html
var page string
