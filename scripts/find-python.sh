# Prints the path of a Python 3.11 or later, outside any virtual environment. PYTHON overrides the search.
find_python() {
    for candidate in ${PYTHON:-python3 /usr/bin/python3 python3.12 python3.11}; do
        "$candidate" -I -c 'import os, sys
assert sys.version_info >= (3, 11)
print(os.path.realpath(sys._base_executable))' 2>/dev/null && return
    done
    return 1
}
