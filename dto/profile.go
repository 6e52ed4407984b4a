package dto

// NoSamples starts each comment of a merged profile that names a host or a proc which gave
// nothing. "HOST: " or "HOST/PROC: " follows, and then the reason.
const NoSamples = "no samples from "
