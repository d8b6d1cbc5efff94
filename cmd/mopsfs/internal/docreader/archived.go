package docreader

import (
	"context"
	"io"

	"mopsfs/evidence"
)

// ReadAlone is [Read] as an [evidence.DocumentReader].
func ReadAlone(ctx context.Context, file io.ReaderAt, size int64) (*evidence.SignedDocument, error) {
	return Read(ctx, File{Name: "the document", Data: file, Size: size}, nil, nil)
}
