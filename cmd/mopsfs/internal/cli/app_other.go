//go:build !linux

package cli

func (*app) openArchive([]string) (view string, err error) { return "", errOutsideStores }
