// Package verifier holds the page on which a recipient checks evidence with nothing
// but a browser: one HTML file, with package verify inside it as WebAssembly.
//
// The program in build makes verify.html of the program in wasm and the files in
// page. It is not kept in git, so it is embedded only under the build tag
// "verifier", which make sets.
package verifier

import "errors"

// Page returns the page, or an error that says how to get it.
func Page() (string, error) {
	if page == "" {
		return "", errors.New(`this mopsfs was built without the verifier page; run "make" in its source, and use bin/mopsfs or the package from "make deb"`)
	}
	return page, nil
}
