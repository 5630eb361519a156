#!/usr/bin/env bash
# The steps of both container recipes. Run it in a copy of the project, with FEM_ECOLOGY_ENVS set.
# It needs only Python, so that CI can run the very same steps without a container engine.
set -euo pipefail
cd "$(dirname "$0")/.."
: "${FEM_ECOLOGY_ENVS:?set it to the folder that is to hold the environment}"

# Downloads are linked into the environment, so they need not stay in the image.
mkdir -p "$FEM_ECOLOGY_ENVS"
downloads=$(mktemp -d "$FEM_ECOLOGY_ENVS/downloads.XXXXXX")
trap 'rm -rf "$downloads"' EXIT
export FEM_ECOLOGY_INSTALLER=rattler RATTLER_CACHE_DIR=$downloads PIP_NO_CACHE_DIR=1

# The image is read-only to its user, so Python must compile now what every run imports.
./run python -m compileall -q fem_ecology
unset PYTHONDONTWRITEBYTECODE
FEM_ECOLOGY_CACHE=$downloads ./run fem-ecology run mutualism --out "$downloads/trial" \
    --set until=0.1 --set landscape.cell_size=4
FEM_ECOLOGY_CACHE=$downloads ./run fem-ecology plot "$downloads/trial"
chmod -R a+rX . "$FEM_ECOLOGY_ENVS"
