"""What the engine says, in the words of the dialog that ran it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_FLAG = r"(?<![\w-])--[a-z][a-z-]*[a-z]"
_USED_FLAG = re.compile(
    rf"(?:\b(?P<verb>[Pp]ass|[Gg]ive|[Uu]se) )?(?P<flag>{_FLAG})"
    r"(?: (?P<value>\"[^\"]*\"|[^\s=;]+=\S*[^\s.,;]|[\w-]+(?:\.\d+)?))?"
)
_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z])")
_ONLY_IN_PYTHON = re.compile(r" \((?:[^()]|\([^()]*\))* in Python\)|, or [a-z_]+=.*? in Python")
_KEYWORD = re.compile(r"^([a-z][a-z_]*)(?= (?:must|cannot|applies|turns|needs) )")
_NOT_VALUES = {"and", "or", "to", "if", "is", "in", "for", "with", "as", "it", "the", "applies", "takes", "makes"}
_INSIDE = r"((?:`[^`]*`|[^()`]|\((?:`[^`]*`|[^()`])*\))*)"  # of a call, with one more level of brackets
_IN_PROPERTIES = {"with --crs": "in the layer's properties", "as in --encoding gbk": "in the layer's properties"}


@dataclass(frozen=True)
class Control:
    """A parameter as the user sees it. `choices` has the label for each of the engine's values."""

    label: str
    advanced: bool = False
    is_switch: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return f'"{_short(self.label)}"' + " (under Advanced)" * self.advanced

    def shown(self, value: str) -> str:
        return f'"{_short(self.choices[value]).partition(":")[0]}"' if value in self.choices else value.strip('"')


@dataclass(frozen=True)
class Wording:
    """Rewords one message at a time.

    `controls` go by flag, `layers` by the file that stands for each, and `tools` by command. Flags in `typed` are the
    user's own words. So is the formula if `own_formula`.
    """

    controls: Mapping[str, Control]
    layers: Mapping[str, str] = field(default_factory=dict)
    tools: Mapping[str, str] = field(default_factory=dict)
    typed: str = ""
    own_formula: bool = False

    def __call__(self, message: str) -> str:
        message = _ONLY_IN_PYTHON.sub("", self.without_files(message))
        message = re.sub(r"\bgeoauto ([a-z]+)\b", lambda match: self._tool(match[1]) or match[0], message)
        if not self.own_formula:
            message = self._without_formula(message)
        return "\n".join(self._without_flags(line) for line in message.split("\n"))

    def without_files(self, text: str) -> str:
        for file in sorted(self.layers, key=len, reverse=True):
            text = text.replace(file, self.layers[file])
        return text

    def _tool(self, command: str) -> str | None:
        return f'the tool "{self.tools[command]}"' if command in self.tools else None

    def _without_formula(self, text: str) -> str:
        rule, categories = self.controls.get("--rule"), self.controls.get("--categories")
        if rule:
            text = re.sub(rf"\bwrite I\({_INSIDE}\)", lambda match: _rule_advice(match, f"set {rule} to"), text)
            text = re.sub(rf"\bas in I\({_INSIDE}\)", lambda match: _rule_advice(match, f"with {rule}, as in"), text)
        if categories:
            text = re.sub(
                rf"\b([Ww])rite C\({_INSIDE}\)", lambda m: f"{'Pp'[m[1] == 'w']}ut {m[2]} under {categories}", text
            )
        text = re.sub(r"(?m)^Formula( +)(.*?) ~ .*$", lambda m: f"Response{m[1][1:]}{m[2]}", text)
        text = re.sub(rf"\b[IC]\({_INSIDE}\)(?:\[(?:T\.)?([^\]]*)\])?( {{2,}})?", _plain_term, text)
        return re.sub(r"\b(out of|in) the formula\b", r"\1 the model", text).replace("`", "")

    def _without_flags(self, line: str) -> str:
        for phrase, plain in _IN_PROPERTIES.items():
            line = line.replace(phrase, plain)
        line = _KEYWORD.sub(lambda m: str(self.controls.get("--" + m[1].replace("_", "-"), m[1])), line)
        line = re.sub(r"\b([Uu]se) (method|sampler|centering|uncertainty) (?=[a-z])", self._as_flag, line)
        # A remedy that this dialog has no control for would only mislead.
        sentences = _SENTENCE_END.split(line)
        kept = [text for text in sentences if all(map(self._is_at_hand, re.findall(_FLAG, text)))]
        return _USED_FLAG.sub(self._flag, " ".join(kept or sentences))

    def _as_flag(self, match: re.Match[str]) -> str:
        return f"{match[1]} --{match[2]} " if f"--{match[2]}" in self.controls else match[0]

    def _is_at_hand(self, flag: str) -> bool:
        return flag in self.controls or flag in re.findall(_FLAG, self.typed)

    def _flag(self, match: re.Match[str]) -> str:
        verb, flag, value = match["verb"], match["flag"], match["value"]
        control = self.controls.get(flag)
        if control is None:
            return match[0] if self._is_at_hand(flag) else match[0].replace(flag, flag[2:].replace("-", " "))
        has_value = value and not control.is_switch and value not in _NOT_VALUES
        if has_value:
            action, words = "set", f"{control} {'to' if verb else 'set to'} {control.shown(value)}"
        else:
            action, words = "tick" if control.is_switch else "set", f"{control} {value or ''}".rstrip()
        return f"{action.title() if verb.istitle() else action} {words}" if verb else words


def _short(label: str) -> str:
    """Without its hints."""
    return re.sub(r" \(.*\)$|, (such as|in map units).*", "", label)


def _rule_advice(match: re.Match[str], opening: str) -> str:
    test = re.search(r" (==|>=?|<=?) (.*)$", match[1])
    if test is None:
        return match[0]
    share = re.fullmatch(r"quantile\(.*, ([\d.]+)\)", test[2])
    value = f"{100 * float(share[1]):g}%" if share else test[2].strip("'")
    return f"{opening} {test[1].replace('==', '=')} {value}"


def _plain_term(match: re.Match[str]) -> str:
    """In a table it keeps its width."""
    term = re.sub(r"quantile\(.*, ([\d.]+)\)", lambda share: f"{100 * float(share[1]):g}%", match[1])
    term = term.replace(" == ", " = ").replace("`", "") + (f" = {match[2]}" if match[2] else "")
    return term.ljust(len(match[0])) if match[3] else term
