ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/lainiotis/bin:$PATH LAINIOTIS_CACHE_DIR=/cache PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/lainiotis \
    && useradd --create-home --uid 10001 lainiotis \
    && install -d -o lainiotis /cache /data /secrets

# The dependencies have a layer of their own, so that a change to the source does not fetch them again.
COPY pyproject.toml constraints.txt /src/
RUN python -c "import tomllib; p = tomllib.load(open('/src/pyproject.toml', 'rb'))['project']; extras = p['optional-dependencies']; \
    print(*p['dependencies'], *extras['mqtt'], *extras['postgres'], sep='\n')" \
    > /src/requirements.txt && pip install -c /src/constraints.txt -r /src/requirements.txt
COPY . /src
RUN pip install --no-deps /src && rm -r /src

USER lainiotis
WORKDIR /home/lainiotis

EXPOSE 8000
HEALTHCHECK --interval=5s --timeout=4s --start-period=90s \
    CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["lainiotis"]
CMD ["serve", "--host", "0.0.0.0", "--data-dir", "/data", "--token-file", "/secrets/api-token"]
