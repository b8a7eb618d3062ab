"""Why a verdict or a finding was given. Each cause is a type with fields, and its sentences are written only here."""
