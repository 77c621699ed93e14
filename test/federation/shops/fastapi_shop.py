"""One service of the shop on FastAPI. Usage: fastapi_shop.py SERVICE PORT"""
import asyncio
import json
import sys
from pathlib import Path
from typing import List, Optional

import uvicorn
from fastapi import FastAPI, HTTPException, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

service, port = sys.argv[1], int(sys.argv[2])
rows = json.loads(Path(__file__).with_name("data.json").read_text())[service]
app = FastAPI(title=service)


def one(things, key):
    for thing in things:
        if thing.id == key:
            return thing
    raise HTTPException(status_code=404, detail="Not found")


if service == "users":

    class UserPublic(BaseModel):
        id: int
        name: str
        wishlist_product_ids: List[int]

    users = [UserPublic(wishlist_product_ids=row["wishlist"], **row) for row in rows]

    @app.get("/users/{user_id}", response_model=UserPublic)
    def read_user(user_id: int):
        return one(users, user_id)

elif service == "products":

    class ProductRead(BaseModel):
        id: int
        name: str
        price: int

    products = [ProductRead(**row) for row in rows]

    @app.get("/products/", response_model=List[ProductRead])
    def read_products(ids: Optional[List[int]] = Query(default=None)):
        return [product for product in products if ids is None or product.id in ids]

    @app.get("/products/{item_id}", response_model=ProductRead)
    def read_product(item_id: int):
        return one(products, item_id)

    @app.get("/files/{file_path:path}")
    def read_file(file_path: str):
        return {"file_path": file_path}

elif service == "orders":

    class Item(BaseModel):
        product_id: int
        quantity: int

    class OrderPublic(BaseModel):
        id: int
        user_id: Optional[int] = None
        items: List[Item]

    class OrdersPublic(BaseModel):
        data: List[OrderPublic]
        count: int

    orders = [
        OrderPublic(
            id=row["id"],
            user_id=row["user"],
            items=[Item(product_id=item["product"], **item) for item in row["items"]],
        )
        for row in rows
    ]

    @app.get("/orders/", response_model=OrdersPublic)
    def read_orders():
        return OrdersPublic(data=orders, count=len(orders))

    @app.get("/orders/export")
    def export_orders():
        return StreamingResponse(iter(["id,user\n", "1,2\n"]), media_type="text/csv")

    @app.get("/orders/events")
    def order_events():
        async def events():
            yield "data: first\n\n"
            await asyncio.sleep(60)

        return StreamingResponse(events(), media_type="text/event-stream")

    @app.get("/orders/{order_id}", response_model=OrderPublic)
    def read_order(order_id: int):
        return one(orders, order_id)

else:

    class ReviewRead(BaseModel):
        id: int
        product_id: int
        body: str

    reviews = [ReviewRead(product_id=row["product"], **row) for row in rows]

    @app.get("/reviews/", response_model=List[ReviewRead])
    def read_reviews(product_id: Optional[int] = None):
        return [review for review in reviews if product_id in (None, review.product_id)]

    @app.get("/reviews/{review_id}", response_model=ReviewRead)
    def read_review(review_id: int):
        return one(reviews, review_id)


uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning")
