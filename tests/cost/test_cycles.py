from stagejax.cost.cycles import count_cycles


def costing(cycles):
    return f'backend_config={{"window_config":{{"estimated_cycles":"{cycles}"}}}}'


PROGRAM = f"""
%fused (p: f32[8]) -> f32[8] {{
  %p = f32[8]{{0:T(128)}} parameter(0)
  ROOT %inner = f32[8]{{0}} tanh(%p), {costing(1_000_000)}
}}

%body (s: (s32[], f32[8])) -> (s32[], f32[8]) {{
  %s = (s32[]{{:T(128)}}, /*index=1*/f32[8]{{0:T(8,128)(2,1)S(1)}}) parameter(0)
  %work = (f32[8]{{0:T(128)}}, f32[8]{{0}}) fusion(%s), kind=kLoop, calls=%fused, {costing(10)}
  ROOT %own = f32[8]{{0}} custom-call(%work), custom_call_target="Mystery"
}}

%test (s: (s32[], f32[8])) -> pred[] {{
  %limit = s32[]{{:T(128)}} constant(37)
  %s = (s32[], f32[8]) parameter(0)
  %i = s32[] get-tuple-element(%s), index=0
  ROOT %below = pred[] compare(%i, %limit), direction=LT
}}

%cheap (p: f32[8]) -> f32[8] {{
  ROOT %a = f32[8] negate(%p), {costing(200)}
}}

%costly (p: f32[8]) -> f32[8] {{
  ROOT %b = f32[8] negate(%p), {costing(3000)}
}}

ENTRY %main (x: f32[8]) -> f32[8] {{
  %x = f32[8] parameter(0)
  %two = s32[] constant(2)
  %start = s32[] copy(%two), {costing(40_000)}
  %state = (s32[], f32[8]) tuple(%start, %x)
  %loop = (s32[], f32[8]) while(%state), condition=%test, body=%body
  %begun = f32[8] all-reduce-start(%x), to_apply=%fused
  %sum = f32[8] all-reduce-done(%begun)
  ROOT %either = f32[8] conditional(%two, %x, %x), branch_computations={{%cheap, %costly}}
}}
"""


def test_loops_count_each_trip_and_branches_their_costliest():
    cycles = count_cycles(PROGRAM)
    assert cycles.total == 40_000 + 35 * 10 + 3000
    assert cycles.unestimated == {"Mystery": 35, "compare": 35, "all-reduce": 1}


def test_a_loop_of_unknown_length_is_named():
    cycles = count_cycles(PROGRAM.replace("tuple(%start, %x)", "tuple(%x, %x)"))
    assert cycles.total == 40_000 + 10 + 3000
    assert cycles.unestimated["while (counted as one trip)"] == 1


def test_a_call_of_several_steps_is_counted_for_one():
    cycles = count_cycles(PROGRAM.replace("tuple(%start, %x)", "tuple(%x, %x)"), steps=8)
    assert cycles.total == 10 + 43_000 // 8
    assert cycles.unestimated == {"Mystery": 1, "compare": 1, "all-reduce": 1}
