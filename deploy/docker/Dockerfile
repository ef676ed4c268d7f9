# One image for the driver, the scheduler and the workers, so that their versions match.
# From the repository's root: docker build -f deploy/docker/Dockerfile -t dnrm .
FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY pins/tested.txt /source/pins.txt
COPY nrm_kernels /source/nrm_kernels
COPY pipeline /source/pipeline
RUN PIP_CONSTRAINT=/source/pins.txt PIP_BUILD_CONSTRAINT=/source/pins.txt pip install --no-cache-dir "/source[s3]" \
    && rm -r /source \
    && useradd --create-home --uid 1000 dnrm \
    && install -d -o dnrm -g dnrm /data /home/dnrm/.cache

# Kernels compile on first use, for the processor that they run on, and are kept in ~/.cache.
USER 1000
WORKDIR /data
CMD ["dnrm", "--help"]
