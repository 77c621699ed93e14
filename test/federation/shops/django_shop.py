"""One service of the shop on Django REST framework, as a project in one file. Usage: django_shop.py SERVICE PORT"""
import json
import sys
from pathlib import Path
from wsgiref.simple_server import make_server

import django
from django.conf import settings

service, port = sys.argv[1], int(sys.argv[2])
settings.configure(
    ALLOWED_HOSTS=["*"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "rest_framework", "drf_spectacular"],
    MIDDLEWARE=["django.middleware.common.CommonMiddleware"],
    REST_FRAMEWORK={
        "DEFAULT_FILTER_BACKENDS": ["django_filters.rest_framework.DjangoFilterBackend"],
        "DEFAULT_PAGINATION_CLASS": "rest_framework.pagination.PageNumberPagination",
        "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
        "PAGE_SIZE": 10,
    },
    ROOT_URLCONF=__name__,
    SECRET_KEY="for a test",
)
django.setup()

from django.core.wsgi import get_wsgi_application
from django.db import connection, models
from django.urls import include, path
from drf_spectacular.views import SpectacularAPIView
from rest_framework import routers, serializers, viewsets


class Base(models.Model):
    class Meta:
        abstract = True
        app_label = "shop"
        ordering = ["id"]


class User(Base):
    name = models.CharField(max_length=100)
    wishlist_product_ids = models.JSONField(default=list)


class Product(Base):
    name = models.CharField(max_length=100)
    price = models.IntegerField()


class Order(Base):
    user = models.IntegerField()


class OrderItem(Base):
    order = models.ForeignKey(Order, on_delete=models.CASCADE)
    product = models.IntegerField()
    quantity = models.IntegerField()


class Review(Base):
    product = models.IntegerField()
    body = models.TextField()


Order.items = property(lambda order: OrderItem.objects.filter(order=order))


class UserSerializer(serializers.ModelSerializer):
    wishlist_product_ids = serializers.ListField(child=serializers.IntegerField())

    class Meta:
        model = User
        fields = ["id", "name", "wishlist_product_ids"]


class ProductSerializer(serializers.ModelSerializer):
    class Meta:
        model = Product
        fields = "__all__"


class OrderItemSerializer(serializers.ModelSerializer):
    class Meta:
        model = OrderItem
        fields = ["product", "quantity"]


class OrderSerializer(serializers.ModelSerializer):
    items = OrderItemSerializer(many=True, read_only=True)

    class Meta:
        model = Order
        fields = ["id", "user", "items"]


class ReviewSerializer(serializers.ModelSerializer):
    class Meta:
        model = Review
        fields = "__all__"


class UserViewSet(viewsets.ModelViewSet):
    queryset = User.objects.all()
    serializer_class = UserSerializer


class ProductViewSet(viewsets.ModelViewSet):
    queryset = Product.objects.all()
    serializer_class = ProductSerializer
    filterset_fields = {"id": ["in"]}


class OrderViewSet(viewsets.ModelViewSet):
    queryset = Order.objects.all()
    serializer_class = OrderSerializer


class ReviewViewSet(viewsets.ModelViewSet):
    queryset = Review.objects.all()
    serializer_class = ReviewSerializer
    filterset_fields = ["product"]


views = {"users": UserViewSet, "products": ProductViewSet, "orders": OrderViewSet, "reviews": ReviewViewSet}
router = routers.DefaultRouter()
router.register(service, views[service])
urlpatterns = [path("api/schema/", SpectacularAPIView.as_view()), path("api/", include(router.urls))]

with connection.schema_editor() as editor:
    for model in (User, Product, Order, OrderItem, Review):
        editor.create_model(model)
for row in json.loads(Path(__file__).with_name("data.json").read_text())[service]:
    items = row.pop("items", [])
    if "wishlist" in row:
        row["wishlist_product_ids"] = row.pop("wishlist")
    thing = views[service].queryset.create(**row)
    for item in items:
        OrderItem.objects.create(order=thing, **item)

make_server("127.0.0.1", port, get_wsgi_application()).serve_forever()
