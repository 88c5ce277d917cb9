#!/usr/bin/env bash
# Fails if the Go API of the current folder's module would break a program written against the release.
#
#	apidiff.sh APIDIFF MODULE_API CLIENT_API
#
# MODULE_API and CLIENT_API are what apidiff wrote for the released module and its api/client.
#
# apidiff does not follow an alias from one package into another. It reports a type that has moved
# behind an alias as changed, and then skips the type's fields and methods. So this script drops the
# reports in which only such a name differs, and compares the moved types where they are now.
set -euo pipefail
apidiff=$1 module_api=$2 client_api=$3
module=$(go list -m)

# Prints the lines of a report that are real changes.
without_moves() {
	awk -v module="$module/" '
		function plain(type) {
			gsub(module "(api/client|client|client/umclient)[.]", "", type)
			gsub(module "registry/rules[.]Mandate", module "registry/rules.PeerPolicy", type)
			gsub(module "registry/node[.]Canvass", module "registry/node.CheckpointFetcher", type)
			return type
		}
		/^Ignoring internal package / || /^$/ { next }
		split($0, part, /: changed from | to /) == 3 && plain(part[2]) == plain(part[3]) { next }
		{ print }'
}

# Each successor has only a part of api/client. The module's report shows whether a name is missing from
# api/client itself, and the type that has all of the released client's methods is the one in umclient.
without_names() { sed -E '/^- [A-Za-z]+: removed$/d'; }
without_client_methods() { sed -E '/^- \(\*Client\)\.[A-Za-z]+: removed$/d'; }

# apidiff exits with 0 whatever it finds, so any line that is left is a failure.
report=$(
	"$apidiff" -m -incompatible "$module_api" "$module" 2>&1 | without_moves &&
		"$apidiff" -incompatible "$client_api" "$module/client" 2>&1 | without_moves | without_names | without_client_methods &&
		"$apidiff" -incompatible "$client_api" "$module/client/umclient" 2>&1 | without_moves | without_names
) || report="apidiff failed: $report"
if [[ -n $report ]]; then
	printf '%s\n' "$report" 'these changes to the Go API would break programs that use the release' >&2
	exit 1
fi
