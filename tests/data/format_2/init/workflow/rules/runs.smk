# `job_seconds` decides which axes are expanded inside a job. The others stay wildcards.
FILES_OF_A_JOB = expand(RUN_FILE, zip, **plan.axes_inside_a_job, allow_missing=True) or [RUN_FILE]


rule run:
    """Run the solvers."""
    input:
        lambda wildcards: ancient(plan.job(wildcards).compiled),
    output:
        # update() keeps the files that a job has already; it computes the missing and forced ones.
        [update(path) for path in FILES_OF_A_JOB],
    log:
        plan.run_log,
    wildcard_constraints:
        **plan.wildcard_constraints,
    resources:
        runtime=lambda wildcards, attempt: plan.job(wildcards).minutes(wildcards, attempt),
        mem_mb=lambda wildcards, attempt: plan.job(wildcards).memory(wildcards, attempt),
    params:
        stars=plan.stars,
        files=plan.files_to_compute,
    message:
        "Running the solvers: {log}"
    shell:
        "{params.stars:q} runs {params.files:q} >{log:q} 2>&1"


rule compile_cutest:
    """Compile a CUTEst problem. Its folder appears in one step, when that has succeeded."""
    output:
        directory("results/runs/cutest/{problem,[^/]+}"),
    log:
        plan.log("compile_cutest/{problem}"),
    localrule: True
    params:
        stars=plan.stars,
    shell:
        "{params.stars:q} compile_cutest {output:q} 2>{log:q}"
