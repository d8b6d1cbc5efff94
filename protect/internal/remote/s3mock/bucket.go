package s3mock

import (
	"cmp"
	"crypto/md5"
	"fmt"
	"html"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const modeHeader = "X-Amz-Object-Lock-Mode"

// A Version is one version of an object, or a delete marker.
type Version struct {
	Data   string
	Marker bool
	Mode   string // of its lock

	id       string
	metadata http.Header
}

type multipart struct {
	key    string
	header http.Header
	parts  map[int]string
}

// Versions returns what is stored under a key, the oldest first.
func (s *Server) Versions(key string) (all []Version) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.versions[key] {
		all = append(all, *v)
	}
	return all
}

// Add stores a version as another user of the bucket would.
func (s *Server) Add(key string, v Version) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(key, &v)
}

// Uploads returns how many uploads in parts are unfinished.
func (s *Server) Uploads() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.uploads)
}

func (s *Server) newID() string {
	s.serial++
	return strconv.Itoa(s.serial)
}

func (s *Server) add(key string, v *Version) {
	v.id = s.newID()
	if !s.habits.Versioned {
		v.id, s.versions[key] = "null", nil
	}
	s.versions[key] = append(s.versions[key], v)
}

// find returns the version with an ID, or the latest, unless that is a marker.
func (s *Server) find(key, id string) *Version {
	for _, v := range slices.Backward(s.versions[key]) {
		if id != "" && id != v.id {
			continue
		}
		if v.Marker {
			break
		}
		return v
	}
	return nil
}

func tag(name, text string) string { return element(name, html.EscapeString(text)) }

func element(name string, inner ...string) string {
	return "<" + name + ">" + strings.Join(inner, "") + "</" + name + ">"
}

func respond(w http.ResponseWriter, name string, inner ...string) {
	fmt.Fprint(w, element(name, inner...))
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	respond(w, "Error", tag("Code", code), tag("Message", code))
}

func etag(data string) string { return fmt.Sprintf(`"%x"`, md5.Sum([]byte(data))) }

func (s *Server) route(w http.ResponseWriter, r *http.Request, body string) {
	query := r.URL.Query()
	_, key, _ := strings.Cut(r.URL.Path[1:], "/")
	v := s.find(key, query.Get("versionId"))
	switch {
	case key == "":
		s.bucket(w, query)
	case !s.habits.Lock && (r.Header.Get(modeHeader) != "" || query.Has("retention") || r.Header.Get("X-Amz-Bypass-Governance-Retention") != ""):
		refuse(w, http.StatusBadRequest, "InvalidRequest")
	case query.Has("uploads") || query.Has("uploadId"):
		s.multipart(w, r, key, body)
	case r.Method == http.MethodDelete:
		s.remove(w, r, key, v)
	case r.Method == http.MethodPut && !query.Has("retention"):
		s.put(w, r, key, body, r.Header)
	case v == nil:
		refuse(w, http.StatusNotFound, "NoSuchKey")
	case query.Has("retention") && v.Mode == "COMPLIANCE":
		refuse(w, http.StatusForbidden, "AccessDenied")
	case query.Has("retention"):
		v.Mode = "GOVERNANCE"
	default:
		maps.Copy(w.Header(), v.metadata)
		w.Header().Set("ETag", etag(v.Data))
		w.Header().Set(modeHeader, v.Mode)
		http.ServeContent(w, r, "", time.Now(), strings.NewReader(v.Data))
	}
}

func (s *Server) put(w http.ResponseWriter, r *http.Request, key, data string, header http.Header) (stored bool) {
	conditional := r.Header.Get("If-None-Match") != ""
	switch {
	case conditional && s.habits.Conditions == Refused:
		refuse(w, http.StatusNotImplemented, "NotImplemented")
		return false
	case conditional && s.habits.Conditions == Heeded && s.find(key, "") != nil:
		refuse(w, http.StatusPreconditionFailed, "PreconditionFailed")
		return false
	}
	metadata := header.Clone()
	maps.DeleteFunc(metadata, func(name string, _ []string) bool { return !strings.HasPrefix(name, "X-Amz-Meta-") })
	s.add(key, &Version{Data: data, Mode: cmp.Or(header.Get(modeHeader), s.habits.DefaultMode), metadata: metadata})
	w.Header().Set("ETag", etag(data))
	return true
}

func (s *Server) remove(w http.ResponseWriter, r *http.Request, key string, v *Version) {
	id := r.URL.Query().Get("versionId")
	switch {
	case id == "" && s.habits.Versioned:
		s.add(key, &Version{Marker: true})
	case v != nil && (v.Mode == "COMPLIANCE" || v.Mode != "" && r.Header.Get("X-Amz-Bypass-Governance-Retention") == ""):
		refuse(w, http.StatusForbidden, "AccessDenied")
		return
	default:
		s.versions[key] = slices.DeleteFunc(s.versions[key], func(v *Version) bool { return v.id == cmp.Or(id, "null") })
	}
	w.WriteHeader(http.StatusNoContent)
}

func (s *Server) multipart(w http.ResponseWriter, r *http.Request, key, body string) {
	query := r.URL.Query()
	id := query.Get("uploadId")
	switch upload := s.uploads[id]; {
	case query.Has("uploads"):
		id = s.newID()
		s.uploads[id] = &multipart{key, r.Header, map[int]string{}}
		respond(w, "InitiateMultipartUploadResult", tag("UploadId", id))
	case upload == nil:
		refuse(w, http.StatusNotFound, "NoSuchUpload")
	case r.Method == http.MethodPut:
		number, _ := strconv.Atoi(query.Get("partNumber"))
		upload.parts[number] = body
		w.Header().Set("ETag", etag(body))
	case r.Method == http.MethodDelete:
		delete(s.uploads, id)
		w.WriteHeader(http.StatusNoContent)
	default:
		var data strings.Builder
		for number := range len(upload.parts) {
			data.WriteString(upload.parts[number+1])
		}
		if s.put(w, r, key, data.String(), upload.header) {
			delete(s.uploads, id)
			respond(w, "CompleteMultipartUploadResult", tag("Bucket", "bucket"), tag("Key", key))
		}
	}
}

func (s *Server) bucket(w http.ResponseWriter, query url.Values) {
	switch {
	case query.Has("location"):
		respond(w, "LocationConstraint")
	case query.Has("versioning") && s.habits.Versioned:
		respond(w, "VersioningConfiguration", tag("Status", "Enabled"))
	case query.Has("versioning"):
		respond(w, "VersioningConfiguration")
	case query.Has("object-lock") && s.habits.Lock:
		rule := element("Rule", element("DefaultRetention", tag("Mode", s.habits.DefaultMode), tag("Years", "10")))
		respond(w, "ObjectLockConfiguration", tag("ObjectLockEnabled", "Enabled"), rule)
	case query.Has("object-lock"):
		refuse(w, http.StatusNotFound, "ObjectLockConfigurationNotFoundError")
	case query.Has("uploads"):
		var uploads []string
		for id, upload := range s.uploads {
			if strings.HasPrefix(upload.key, query.Get("prefix")) {
				uploads = append(uploads, element("Upload", tag("Key", upload.key), tag("UploadId", id)))
			}
		}
		respond(w, "ListMultipartUploadsResult", uploads...)
	default:
		s.list(w, query)
	}
}

// list leaves out folders, which no caller looks at. A page ends with a whole key.
func (s *Server) list(w http.ResponseWriter, query url.Values) {
	after := cmp.Or(query.Get("continuation-token"), query.Get("start-after"), query.Get("key-marker"))
	name, next := "ListBucketResult", "NextContinuationToken"
	if query.Has("versions") {
		name, next = "ListVersionsResult", "NextKeyMarker"
	}
	var lines []string
	for _, key := range slices.Sorted(maps.Keys(s.versions)) {
		rest, ok := strings.CutPrefix(key, query.Get("prefix"))
		if !ok || key <= after || strings.Contains(rest, "/") {
			continue
		}
		for i, v := range slices.Backward(s.versions[key]) {
			latest := i == len(s.versions[key])-1
			about := tag("Key", key) + tag("Size", strconv.Itoa(len(v.Data)))
			version := tag("VersionId", v.id) + tag("IsLatest", strconv.FormatBool(latest))
			switch {
			case query.Has("versions") && v.Marker:
				lines = append(lines, element("DeleteMarker", about, version))
			case query.Has("versions"):
				lines = append(lines, element("Version", about, version))
			case latest && !v.Marker:
				lines = append(lines, element("Contents", about))
			}
		}
		if len(lines) >= cmp.Or(s.habits.PageSize, 1000) {
			lines = append(lines, tag("IsTruncated", "true"), tag(next, key))
			break
		}
	}
	respond(w, name, lines...)
}
