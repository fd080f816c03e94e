"""The site's reference pages: from each `__all__`, and from the commands' help."""

import html
import inspect

import griffe
import typer.main

from type_mating import cli

# The names of `type_mating` itself, by the folder that defines them.
TOPICS = {
    "envs": "Problems",
    "baselines": "Optimum and baselines",
    "evaluation": "Scoring a policy",
    "core": "Errors",
}
SUBPACKAGES = {
    "envs": "Environments",
    "envs.wrappers": "Wrappers",
    "envs.jax": "JAX environments",
    "agents": "Agents",
    "benchmark": "Sweeps and reports",
    "plant": "A plant's line",
}


def pages(source):
    """Each page's name, title and text. `source` is a folder that holds the package."""
    yield "commands", "Commands", _commands()
    package = griffe.load("type_mating", search_paths=[source])
    topics = {title: [] for title in TOPICS.values()}
    for name in package.exports:
        topics[TOPICS[package[name].target_path.split(".")[1]]].append(name)
    for title, names in topics.items():
        yield title.lower().replace(" ", "-"), title, _names("type_mating", names)
    for name, title in SUBPACKAGES.items():
        module = package[name]
        yield name, title, _names(module.path, module.exports, module.docstring.value)


def _names(module, names, introduction=""):
    lines = [
        introduction,
        f"Import these names from `{module}`. In the examples, `tm` is `type_mating`, `gym` is "
        "`gymnasium` and `np` is `numpy`.",
    ]
    functions_first = sorted(names, key=lambda name: (name[0].isupper(), name))
    return "\n\n".join(lines + [f"::: {module}.{name}" for name in functions_first])


def _commands():
    root = typer.main.get_command(cli._application())
    lines = [
        "Each command prints this with `--help`.",
        "[These rules](../reference.md#commands) hold for all.",
    ]
    for name, command in root.commands.items():
        context = command.make_context(f"type-mating {name}", [], resilient_parsing=True)
        usage = " ".join(["type-mating", name, *command.collect_usage_pieces(context)])
        lines += [f"## {name}", f"```text\n{usage}\n```"]
        for paragraph in inspect.cleandoc(command.help).replace("\b", "").split("\n\n"):
            label, found, example = " ".join(paragraph.split()).partition(": type-mating ")
            is_example = found and label.startswith("Example")
            lines += [f"```sh\ntype-mating {example}\n```" if is_example else _text(paragraph)]
        records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
        rows = (f"| `{flag}` | {_text(text)} |" for flag, text in records)
        lines += ["\n".join(["| argument | meaning |", "|---|---|", *rows])]
    return "\n\n".join(lines)


def _text(text):
    """Plain text as Markdown."""
    escaped = html.escape(" ".join(text.split()), quote=False)
    return "".join(f"\\{letter}" if letter in "\\|*_[]" else letter for letter in escaped)
