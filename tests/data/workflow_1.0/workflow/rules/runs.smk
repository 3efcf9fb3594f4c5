# Only a changed config, or changed analysis code, has no settings file yet.
if plan.request:

    rule settings:
        input:
            plan.request,
        output:
            plan.settings,
        log:
            plan.log("settings"),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            job=plan.command,
        shell:
            "{params.job:q} settings {input:q} {output:q} 2>{log:q}"


# The folder appears in one step, when the compile has succeeded.
for cache in plan.uncompiled:

    rule:
        name:
            f"compile_{cache.name.replace('-', '_')}"
        input:
            plan.settings,
        output:
            directory(cache),
        log:
            plan.log(f"compile_{cache.name}"),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            job=plan.command,
        shell:
            "{params.job:q} compile_cutest {input:q} {output:q} 2>{log:q}"


# A run file's name says all that determines it, so one that exists is up to date. Only missing
# files get a rule, and Snakemake never deletes a finished file to redo the others of its job.
for job in plan.jobs:

    rule:
        name:
            job.name
        input:
            job.compiled,
            settings=plan.settings,
        output:
            job.missing,
        log:
            plan.log(job.name),
        conda:
            ENVIRONMENT
        resources:
            runtime=job.minutes,
            mem_mb=job.memory,
        params:
            job=plan.command,
            cells=[job.first, job.stop],
        message:
            f"Computing {len(job.missing)} run files (about {job.seconds:.0f} s)"
        shell:
            "{params.job:q} runs {input.settings:q} {params.cells} 2>{log:q}"
