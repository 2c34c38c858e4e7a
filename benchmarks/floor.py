"""A FastAPI route that only reads the body."""

from fastapi import FastAPI, Request

app = FastAPI()


@app.post("/{path:path}")
async def read_body(request: Request) -> dict[str, int]:
    return {"bytes": len(await request.body())}
