package openapi

import (
	"net/http"

	"github.com/meshadmin/meshadmin/dto"
)

type selectionParams struct {
	Procs  []string `query:"proc" description:"Only these procs: references, or the names PROC, HOST/PROC and HOST."`
	Except []string `query:"except" description:"Leave out these procs, named in the same way."`
	Job    string   `query:"job" description:"Only the procs whose attr job is this."`
}

type meshProfileParams struct {
	Seconds int  `query:"seconds" minimum:"1" default:"10" description:"How long to record for, up to --pyspy-max-profile-duration."`
	Rate    int  `query:"rate" minimum:"1" maximum:"1000" default:"100" description:"Samples a second."`
	Active  bool `query:"active" description:"Leave out threads while they sleep."`
	selectionParams
	captureParams
}

var profileOperations = []Operation{{
	ID: "getProfile", Method: http.MethodGet, Path: "/v1/profile", MediaType: mediaBinary,
	Summary: "One pprof profile of all procs",
	description: "Samples every running Python proc at once, for go tool pprof. Samples have the labels host, proc, reference and thread, " +
		"tid where it is known, and main on a main thread. The profile's comments name whatever gave nothing, with the reason. " +
		"A caller that leaves ends the recording.",
	params: meshProfileParams{},
	answer: "(a gzipped profile.proto)",
	errors: causes{
		dto.CodeBadRequest: "A parameter is wrong.",
		dto.CodeNotFound:   "None of the procs that were named exists.",
	},
}, {
	ID: "keepProfile", Method: http.MethodPost, Path: "/v1/profile_views", MediaType: mediaJSON,
	Summary:     "Record a profile to look at",
	description: "Records as /v1/profile does. This gateway keeps the last 16 results in memory, for /v1/profile_views/{view}.",
	params:      meshProfileParams{},
	answer:      exampleKeptProfile,
	errors: causes{
		dto.CodeBadRequest: "A parameter is wrong.",
		dto.CodeNotFound:   "None of the procs that were named exists.",
	},
}, {
	ID: "getProfileView", Method: http.MethodGet, Path: "/v1/profile_views/{view}", MediaType: mediaJSON,
	Summary: "A kept profile, or pprof's view of it",
	description: "ID alone describes the profile. ID/flamegraph, ID/top and ID/peek are pprof's own pages, in HTML, " +
		"and take its parameters, such as f, tf and tagroot. ID/download is the profile itself.",
	params: profileViewParams{},
	answer: exampleKeptProfile,
	errors: causes{
		dto.CodeBadRequest: "pprof refused a parameter.",
		dto.CodeNotFound:   "The profile is no longer kept, or there is no such view.",
	},
}}

type profileViewParams struct {
	View string `path:"view" example:"k3xq7m2vd5hw6bnr4tzc2fjy7a" description:"The profile's id, or ID/VIEW."`
}

var exampleKeptProfile = dto.KeptProfile{ID: "k3xq7m2vd5hw6bnr4tzc2fjy7a", Missing: []string{"node-c: node-c is unreachable"}}
