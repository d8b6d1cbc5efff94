package packed

func (r *Reader) Stored(pieces []Piece) ([]byte, error) { return r.read(pieces) }
