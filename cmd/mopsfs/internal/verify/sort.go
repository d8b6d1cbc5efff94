package verify

import (
	"path/filepath"
	"slices"
	"strings"
)

// maxGuesses caps how often a document is read to see whether a record is its own.
const maxGuesses = 256

// Sort tells what each input is, and gives each record its documents. The jobs are
// in the order of the inputs, less those that became a record's documents and are
// not named as bundles.
//
// A record's documents are the inputs that it is named after, whatever they are: a
// container or a certificate may have a record too. Then come those whose bytes it
// proves. A record or a document that is still alone gets the other from beside it.
// Sorting only chooses what is compared, and so can raise no verdict.
func (c *Checker) Sort(inputs []Input) []Job {
	s := sorting{Checker: c, taken: map[*Job]bool{}}
	for _, in := range inputs {
		s.jobs = append(s.jobs, &Job{Input: in, Kind: KindOf(in), Given: in.Name})
	}
	s.pairByName()
	s.pairByContent()
	s.pairTheRest()
	s.findRecordsBeside()
	s.findDocumentsBeside()
	var jobs []Job
	for _, job := range s.jobs {
		// Anyone can have a bundle timestamped, which says nothing of what is in it.
		if !s.taken[job] || len(job.Documents) > 0 || job.Kind == Bundle && kindOfName(job.Name) == Bundle {
			jobs = append(jobs, *job)
		}
	}
	return jobs
}

type sorting struct {
	*Checker
	jobs  []*Job
	taken map[*Job]bool // as a record's document
}

func (s *sorting) pair(record, document *Job) {
	record.Documents, s.taken[document] = append(record.Documents, document.Input), true
}

// alone returns the jobs of those kinds that are paired with nothing yet.
func (s *sorting) alone(kinds ...Kind) (jobs []*Job) {
	for _, job := range s.jobs {
		if slices.Contains(kinds, job.Kind) && !s.taken[job] && len(job.Documents) == 0 {
			jobs = append(jobs, job)
		}
	}
	return jobs
}

// namesake returns the name of the document that a record is named after.
func namesake(record string) string {
	if recordName.MatchString(record) {
		return recordName.ReplaceAllString(record, "")
	}
	return strings.TrimSuffix(record, filepath.Ext(record))
}

func (s *sorting) pairByName() {
	byName := map[string]*Job{}
	for _, job := range s.jobs {
		byName[filepath.Clean(job.Name)] = job
	}
	for _, record := range s.alone(Record) {
		if document := byName[filepath.Clean(namesake(record.Name))]; document != nil && document != record {
			s.pair(record, document)
		}
	}
}

func (s *sorting) findRecordsBeside() {
	// Whoever has changed a document has chosen what its content looks like.
	for _, job := range s.alone(Document, Roots, Bundle, Container, Record) {
		record := job.sibling(job.base() + recordSuffix)
		if _, err := record.stat(); err == nil && kindOfName(job.Name) == Document {
			job.Input, job.Kind, job.Documents = record, Record, []Input{job.Input}
		}
	}
}

func (s *sorting) pairByContent() {
	records := s.alone(Record)
	all := slices.DeleteFunc(slices.Clone(s.jobs), func(job *Job) bool { return job.Kind != Record })
	if len(all) == 1 { // it may prove more than its namesake
		records = all
	}
	guesses := 0
	for _, record := range records {
		candidates := s.alone(Document)
		if len(record.Documents) == 0 {
			candidates = s.alone(Document, Roots, Container, Bundle)
		}
		if len(candidates) == 0 || len(records) == 1 && len(record.Documents) == 0 && len(candidates) == 1 && candidates[0].Kind == Document {
			continue // there is no choice to make
		}
		check, err := s.loadRecord(record.Input)
		if err != nil {
			continue // Run reports it
		}
		for _, document := range candidates {
			if guesses++; guesses > maxGuesses && len(records) > 1 {
				return
			}
			if check.claims(document.Input) {
				s.pair(record, document)
			}
		}
	}
}

// claims reports whether the record lists a file's name or proves its bytes.
func (c *recordCheck) claims(in Input) bool {
	if slices.Contains(c.names(), in.base()) {
		return true
	}
	verdicts, err := c.verify(in)
	return err == nil && len(verdicts) == 1 && verdicts[0].Status.Intact
}

// names returns the names that the record gives its documents.
func (c *recordCheck) names() (names []string) {
	if c.set != nil {
		for _, r := range c.set.Records {
			names = append(names, r.Name)
		}
	}
	return names
}

// pairTheRest gives the only record that is left the only document or folder that is.
func (s *sorting) pairTheRest() {
	if records, documents := s.alone(Record), s.alone(Document, Folder); len(records) == 1 && len(documents) == 1 {
		s.pair(records[0], documents[0])
	}
}

func (s *sorting) findDocumentsBeside() {
	for _, record := range s.alone(Record) {
		if _, err := record.sibling(controlFolder).stat(); err == nil && record.base() == folderRecord {
			record.Input, record.Kind = record.parent(), Unpacked
			continue
		}
		names := []string{namesake(record.base())}
		if check, err := s.loadRecord(record.Input); err == nil && len(check.names()) == 1 {
			names = append(names, check.names()[0])
		}
		for _, name := range names {
			if name == "" || name == "." || name == ".." || name == record.base() || strings.ContainsAny(name, `/\`) {
				continue
			}
			if _, err := record.sibling(name).stat(); err == nil {
				record.Documents = []Input{record.sibling(name)}
				break
			}
		}
	}
}
