package tsa

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mopsfs/ca"
	"mopsfs/evidence"
)

// Public stands for all of a home's [ca.Home.Authorities], in turn.
const Public = "public"

// DialIndependent is [Dial] for timestamps that the home's verifier takes as
// independent: any other counts as a failure. The choice is [Public], the name of
// one public authority, or a URL. A timestamp comes with the certificates that
// lead to its root, where those can be had.
func DialIndependent(h *ca.Home, choice string) (evidence.Attester, error) {
	chosen, err := choose(h, choice)
	if err != nil {
		return nil, err
	}
	var f failover
	for _, c := range chosen {
		a, err := dial(h, c.URL)
		if err != nil {
			return nil, err
		}
		if a.endpoint.Budget == (Budget{}) && c.Interval > 0 {
			a.endpoint.Budget = Budget{1, c.Interval}
		}
		a.independent = true
		f = append(f, a)
	}
	return &f, nil
}

func choose(h *ca.Home, choice string) (chosen []ca.Authority, err error) {
	if strings.Contains(choice, "://") {
		return []ca.Authority{{URL: choice}}, nil
	}
	all, err := h.Authorities()
	if err != nil {
		return nil, err
	}
	var names []string
	for _, a := range all {
		names = append(names, a.Name)
		switch {
		case a.Name == choice && a.Removed:
			return nil, fmt.Errorf("the authority %s was removed from this home", a.Name)
		case a.Name == choice || choice == Public && !a.Removed:
			chosen = append(chosen, a)
		}
	}
	switch {
	case len(chosen) > 0:
		return chosen, nil
	case choice == Public:
		return nil, errors.New("every public authority was removed from this home")
	}
	return nil, fmt.Errorf("an independent authority is %s, a URL, or one of %s", Public, strings.Join(names, ", "))
}

// independently returns the token with the certificates that it lacks, if its
// date is then independent.
func independently(ctx context.Context, h *ca.Home, token evidence.Attestation) (evidence.Attestation, error) {
	stamp, err := token.Stamp()
	if err != nil {
		return nil, err
	}
	_, _ = h.Gather(ctx, stamp.Certificates)  // the verifier tells if a certificate stays missing
	data, _ := h.Gathered(stamp.Certificates) // likewise
	if len(data.Certificates) > 0 {
		token, err = token.Enclosing(evidence.VerificationData{Certificates: data.Certificates})
		if err != nil {
			return nil, err
		}
	}
	verifier, err := h.Verifier()
	if err != nil {
		return nil, err
	}
	result := verifier.Attestation(token, h.Now())
	switch {
	case result.State != evidence.Protected && !result.UnknownRoot:
		return nil, errors.New(result.Reason)
	case result.IndependentSince.IsZero():
		return nil, fmt.Errorf("its timestamp, by %q, is under no root that was chosen for time", result.Attester)
	}
	return token, h.ExportWith(result.AttesterID)
}
