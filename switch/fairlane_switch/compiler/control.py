"""Translates a control, ingress or egress, into one function with its actions inlined."""

from collections.abc import Callable
from functools import partial

from fairlane_switch.compiler.code import forward_order, text
from fairlane_switch.compiler.expressions import Scope
from fairlane_switch.compiler.hashes import calculate
from fairlane_switch.compiler.layout import table_offset
from fairlane_switch.compiler.primitives import run_action, run_meter, run_primitive
from fairlane_switch.compiler.program import Action, Json, Named, hexadecimal, number, within
from fairlane_switch.compiler.tables import TableShape
from fairlane_switch.compiler.values import MAX_BITS, Value, constant, scalar, unsigned, words_for


class ControlWriter:
    def __init__(self, scope: Scope, control: Json) -> None:
        self._scope, self._code = scope, scope.code
        self._nodes: Named[Json] = Named("table or condition")
        self._nodes.update((node["name"], node) for node in (*control["tables"], *control["conditionals"]))
        self._labels: dict[str | None, str] = {name: f"node{i}" for i, name in enumerate(self._nodes)}
        self._labels[None] = "done"
        self.order = forward_order(control["init_table"], self._successors)

    def write(self) -> None:
        code = self._code
        for name in self.order:
            node = self._nodes[name]
            code.label(self._labels[name])
            if "expression" in node:
                with within(f"condition {name!r}"), code.block():
                    self._condition(node)
            else:
                with within(f"table {name!r}"), code.block():
                    self._table(self._scope.layout.tables[name])
        self._finish()

    def _finish(self) -> None:
        self._code.add("goto done; exhausted: p->fault = FL_DROP_ENDLESS; done:;")

    def _primitive(self, scope: Scope, primitive: Json) -> None:
        run_primitive(scope, primitive)

    def _successors(self, name: str) -> list[str | None]:
        node = self._nodes[name]
        if "expression" in node:
            return [node["false_next"], node["true_next"]]
        return [*node["next_tables"].values(), node.get("base_default_next")]

    def _goto(self, name: str | None) -> str:
        return self._code.goto(self._labels[name])

    def _condition(self, node: Json) -> None:
        holds = self._scope.condition(node["expression"])
        self._code.add(f"FL_TRACE(CONDITION, {self._scope.program.conditions.index(node)}, {holds});")
        self._code.add(f"if ({holds}) {self._goto(node['true_next'])}")
        self._code.add(self._goto(node["false_next"]))

    def _table(self, table: TableShape) -> None:
        code = self._code
        code.add("fl_entry *entry = 0;")
        if table.is_plain_call:
            assert table.default
            self._run_default(table, *table.default)
            return
        code.add(f"fl_table *table = (fl_table *)(state + {table_offset(table.number)});")
        code.add("const u64 *call = table->default_call;")
        if table.key:
            with code.block("if (FL_TRACED || table->count)"):
                self._lookup(table)
        code.add(f"FL_TRACE(TABLE, {table.number}, (uintptr_t)entry);")
        with code.block("if (entry)"):
            self._record_hit(table)
            self._choose_call(table)
        with code.block("switch (call[0])"):
            for action in table.actions.values():
                with code.block(f"case {action.number}:"):
                    code.add(f"FL_TRACE_WORDS(CALL, {table.number}, call, {action.words});")
                    self._run(table, action, _arguments(action))
        self._leave(table, None)

    def _run_default(self, table: TableShape, action: Action, arguments: list[int]) -> None:
        self._code.add(f"FL_TRACE(STATEMENTS, {table.number}, 0);")
        widths = action.parameters.values()
        values = [value & (1 << bits) - 1 for value, bits in zip(arguments, widths, strict=True)]
        self._run(table, action, [partial(constant, value) for value in values])

    def _lookup(self, table: TableShape) -> None:
        scope, math, parts = self._scope, self._scope.math, []
        for part in table.key:
            header, field = scope.field({"type": "field", "value": part.target})
            value = math.bit_and(scope.access.read(header, field), constant(part.mask))
            if header.valid != "1":  # BMv2 matches the fields of an invalid header as zeros
                value = math.choose(scalar(header.valid, 1), value, constant(0))
            parts.append((value, part.position))
        self._code.add(f"const u64 *key = {math.place(parts).array(table.key_words)};")
        self._code.add(f"FL_TRACE_WORDS(KEY, {table.number}, key, {table.key_words});")
        if table.index_bits:
            self._code.add("entry = table->slots[key[0]];")
        elif table.exact:
            self._code.add(f"entry = fl_find_exact(table, key, {table.key_words}, {table.call_words});")
        else:
            self._code.add("entry = fl_find_best(table, key);")

    def _record_hit(self, table: TableShape) -> None:
        scope, code = self._scope, self._code
        if table.counted:
            code.add("fl_count(&entry->counter, p->arrival_length);")
        if table.ages:
            code.add("entry->last_hit_ns = core->now_ns;")
        if table.meter:
            meter = scope.layout.direct_meters[table.meter]
            target = {"type": "field", "value": meter["result_target"]}
            run_meter(scope, "entry->meter", meter["type"] == "bytes", target)

    def _choose_call(self, table: TableShape) -> None:
        scope, code = self._scope, self._code
        if table.profile is None:
            code.add("call = entry->words;")
            return
        selector = scope.layout.profiles[table.profile].get("selector")
        choice = text(calculate(scope, selector).word(0)) if selector else "0"
        stride = scope.layout.profile_call_words(table.profile)
        code.add("const fl_list *calls = (const fl_list *)(uintptr_t)entry->words[0];")
        code.add(f"call = calls->count ? calls->items + {choice} % calls->count * {stride} : fl_no_call;")

    def _run(self, table: TableShape, action: Action, arguments: list[Callable[[], Value]]) -> None:
        run_action(self._scope, action, arguments, self._primitive)
        if any(primitive["op"] == "exit" for primitive in action.primitives):
            self._code.add("if (exiting) goto done;")
        self._leave(table, action)

    def _leave(self, table: TableShape, action: Action | None) -> None:
        following, otherwise = table.json["next_tables"], table.json.get("base_default_next")
        if "__HIT__" in following or "__MISS__" in following:
            self._code.add(f"if (entry) {self._goto(following.get('__HIT__', otherwise))}")
            self._code.add(self._goto(following.get("__MISS__", otherwise)))
        else:
            self._code.add(self._goto(following.get(action.name, otherwise) if action else otherwise))


def _arguments(action: Action) -> list[Callable[[], Value]]:
    def argument(first_word: int, bits: int) -> Value:
        return unsigned(bits, lambda index: f"call[{first_word + index}]")

    arguments: list[Callable[[], Value]] = []
    word = 1
    for bits in action.parameters.values():
        arguments.append(partial(argument, word, bits))
        word += words_for(bits)
    return arguments


def write_digests(scope: Scope) -> None:
    """As in BMv2, a digest holds the values that its fields have when ingress ends."""
    code = scope.code
    for key, digest in scope.program.section("learn_lists", "digest", "id").items():
        wanted = f"p->digest == {number(key, 1, 0xFFFF)} && state[{scope.layout.digests[key]}]"
        with within(f"digest {digest['name']!r}"), code.block(f"if (fl_unlikely({wanted}))"):
            fields = [_digest_field(scope, element) for element in digest["elements"]]
            code.add(f"u8 sample[{sum(size + 8 for _, size in fields) + 1}], *at = sample;")
            for value, size in fields:
                with code.block():
                    code.add(f"u8 field[{size}];")
                    scope.access.store("field", 0, 8 * size, value)
                    code.add(f"at = fl_put_bitstring(at, field, {size});")
            code.add(
                f"fl_report(core, FL_EVENT_DIGEST, {key}, sample, at - sample); FL_TRACE(DIGEST, {key}, 0);"
            )


def _digest_field(scope: Scope, element: Json) -> tuple[Value, int]:
    if element["type"] == "hexstr":
        bits = number(hexadecimal(element["value"]).bit_length(), 0, MAX_BITS)
    else:
        bits = scope.field(element)[1].bits
    return scope.math.truncate(scope.value(element), bits), max(1, (bits + 7) // 8)
