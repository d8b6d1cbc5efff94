//go:build linux

package web

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"image/png"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"

	"mopsfs/test/internal/rig"
)

// screen reads the XWD file in which Xvfb keeps a screen of 24 bits.
func screen(r *rig.Rig) *image.RGBA {
	xwd := []byte(r.Read("Xvfb_screen0"))
	field := func(n int) int { return int(binary.BigEndian.Uint32(xwd[4*n:])) }
	header, width, height, stride, colours := field(0), field(4), field(5), field(12), field(19)
	pixels, picture := xwd[header+12*colours:], image.NewRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		for x := range width {
			p := pixels[y*stride+4*x:]
			picture.SetRGBA(x, y, color.RGBA{p[2], p[1], p[0], 255})
		}
	}
	return picture
}

// emblemOf tells by its hue which emblem a pixel belongs to, if any. Nautilus dims them.
func emblemOf(c color.RGBA) string {
	r, g, b := int(c.R), int(c.G), int(c.B)
	switch {
	case g > r+40 && g > b+30:
		return "protected"
	case r > g+20 && g > b+50:
		return "pending"
	case r > g+70 && r > b+70 && g <= b:
		return "tampered"
	case r > g+40 && b > r+10:
		return "unchecked"
	}
	return ""
}

// countEmblems counts the patches of each emblem's hue that are as large as one.
func countEmblems(picture *image.RGBA) map[string]int {
	counts, seen := map[string]int{}, map[image.Point]bool{}
	var fill func(p image.Point, emblem string) int
	fill = func(p image.Point, emblem string) int {
		if emblemOf(picture.RGBAAt(p.X, p.Y)) != emblem || seen[p] {
			return 0
		}
		seen[p] = true
		size := 1
		for _, step := range []image.Point{{1, 0}, {-1, 0}, {0, 1}, {0, -1}} {
			size += fill(p.Add(step), emblem)
		}
		return size
	}
	for y := range picture.Rect.Dy() {
		for x := range picture.Rect.Dx() {
			if emblem := emblemOf(picture.RGBAAt(x, y)); emblem != "" && fill(image.Pt(x, y), emblem) > 80 {
				counts[emblem]++
			}
		}
	}
	return counts
}

// awaitEmblems waits until the screen shows just these, and takes a screenshot if asked to.
func awaitEmblems(r *rig.Rig, name string, want map[string]int) {
	r.T.Helper()
	picture := screen(r)
	for end := time.Now().Add(time.Minute); !maps.Equal(countEmblems(picture), want) && time.Now().Before(end); picture = screen(r) {
		time.Sleep(200 * time.Millisecond)
	}
	if dir := os.Getenv("MOPSFS_SCREENSHOTS"); dir != "" {
		var encoded bytes.Buffer
		r.Check(png.Encode(&encoded, picture))
		r.Check(os.MkdirAll(dir, 0o777))
		r.Check(os.WriteFile(filepath.Join(dir, name+".png"), encoded.Bytes(), 0o666))
	}
	if got := countEmblems(picture); !maps.Equal(got, want) {
		r.T.Fatalf("%s: the emblems are %v, want %v", name, got, want)
	}
}

func TestEmblemsInNautilus(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "Xvfb")
	rig.Tool(t, "nautilus")
	r := rig.Mounted(t, "--settle", "1h")
	r.OK("desktop", "install")
	for _, name := range []string{"deed", "it's \"odd\"\n%20", "caf\xe9", "longer", "forged"} {
		r.Write("m/"+name+".txt", "text")
	}
	r.Sync()
	r.Write("m/new.txt", "text")
	r.Write("store/longer.txt", "more text")
	r.Sh(`touch -r store/forged.txt then; printf TEXT >store/forged.txt; touch -r then store/forged.txt; ln -s m linked`)

	display := firstLine(r, r.Command("Xvfb", "-displayfd", "1", "-screen", "0", "900x560x24", "-nolisten", "tcp", "-fbdir", r.Dir))
	x := r.With("DISPLAY=:"+display, "DBUS_SESSION_BUS_ADDRESS="+r.SessionBus(), "XDG_RUNTIME_DIR="+r.Path("user"),
		"GTK_A11Y=none", "GSK_RENDERER=cairo", "GIO_USE_VFS=local", "GSETTINGS_BACKEND=memory")
	nautilus := x.Command("nautilus", r.Path("linked"))
	if testing.Verbose() {
		nautilus.Stderr = os.Stderr
	}
	start(x, nautilus)
	awaitEmblems(r, "nautilus", map[string]int{"protected": 3, "pending": 1, "tampered": 1, "unchecked": 1})

	// Neither of these changes anything that Nautilus watches.
	r.Sync()
	r.Run("status", "m/forged.txt").Want(1)
	awaitEmblems(r, "nautilus-later", map[string]int{"protected": 4, "tampered": 2})

	r.OK("desktop", "uninstall")
	rig.Equal(t, "left behind", r.Sh(`find user/.local -name '*mopsfs*'`), "")
}
