"""All that extends numba's private classes. It makes compiling and calling faster, and changes no
result. `dacore.compiler.plain` stands in for it when it is switched off."""
