//go:build !verifier

package verifier

const page = ""
